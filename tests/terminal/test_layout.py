import pytest
from rich.cells import cell_len

from wncs.emulator.cli.options import parse_cores, parse_external, parse_pace
from wncs.emulator.cli.run_folder import run_folder
from wncs.emulator.support.wording import number, percent, quantity
from wncs.emulator.terminal.layout import columns


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (0.0, "0"),
        (0.1, "0.1000"),
        (1234.5678, "1235"),
        (45678.9, "45,680"),
        (3.2e11, "3.200e+11"),
    ],
)
def test_number(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0666, "66.6 mW"), (0.99996, "1.00 W"), (4e-6, "4.00 µW"), (0, "0 W"), (250, "250 W")],
)
def test_quantity(value, text):
    assert quantity(value, "W") == text


def test_one_late_slot_is_never_rounded_away():
    assert [percent(p) for p in (1.0, 1 - 1e-7, 1e-7, 0.0)] == ["100%", ">99.99%", "<0.01%", "0%"]


def test_long_and_wide_names_are_shortened_but_keep_their_ends():
    lines = columns([("腕" * 40 + "-17", "1.5"), ("a", "22.5")], {0}, 30)
    assert [cell_len(line) for line in lines] == [30, 30]
    assert lines[0].endswith("-17   1.5")


def test_lists_of_cores_and_nodes():
    assert parse_cores("3, 0,2-3") == [0, 2, 3]
    assert parse_pace("AUTO") == "auto"
    assert parse_external(["controller,channel, actuator:arm, left,plant:b", "actuator:c"]) == [
        "controller",
        "channel",
        "actuator:arm, left",
        "plant:b",
        "actuator:c",
    ]
    assert parse_external(["all"]) == "all"


def test_runs_at_once_get_their_own_folders_and_unused_ones_go(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with run_folder(None) as first, run_folder(None) as second, run_folder(None) as third:
        assert len({first, second, third}) == 3
        (second / "events.jsonl").touch()
    assert list(second.parent.iterdir()) == [second]
