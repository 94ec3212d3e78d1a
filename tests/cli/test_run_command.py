"""`wncs run`, as a user sees it."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest
from processes import WNCS

from wncs.emulator import load_run
from wncs.emulator.api import runs as api
from wncs.emulator.cli import main
from wncs.emulator.results.events import RoundEnded

LOCAL = ["--engine", "local", "--set", "run.rounds=4", "--set", "run.symbols=50"]
CELL = """
[[plants]]
name = "[b]arm[/b] 腕"

[[plants]]
name = "far"
power_gain = 1e-9

[[faults]]
name = "noisy"
kind = "corrupt"
target = "header"
plant = "[b]arm[/b] 腕"
rounds = [1, 2]
attempts = [0]

[[faults]]
name = "rare"
kind = "drop"
target = "payload"
probability = 1e-12
"""


@pytest.fixture(autouse=True)
def cell_file(in_scratch_folder):
    Path("cell.toml").write_text(CELL, encoding="utf-8")


def row_of(name, text):
    line = next(line for line in text.splitlines() if line.startswith(name + "  "))
    return re.split(r"  +", line)[1:]


@pytest.mark.parametrize(
    ("change", "said"),
    [("channel.fading=fast", "heavy tails"), ("run.between_rounds=evolve", "before its payload")],
)
def test_a_missing_figure_is_explained_once(change, said, capsys):
    assert main(["run", "--engine", "local", "--set", "run.rounds=2", "--set", change]) == 0
    assert capsys.readouterr().out.count(said) == 1


def test_the_closing_table_tells_what_the_summary_holds(capsys):
    assert main(["run", "cell.toml", "--out", "r", *LOCAL]) == 0
    text = capsys.readouterr().out
    result = load_run("r")
    arm, far = result.summary["plants"]
    mode, measured, predicted, power, attempts, trips = row_of(arm["name"], text)
    cost, margin = map(float, measured.split("±"))
    assert (mode, int(attempts), trips) == ("remote", arm["header_attempts"], "0")
    assert cost == pytest.approx(arm["cost"], rel=1e-3)
    assert margin == pytest.approx(2 * arm["cost_stderr"], rel=0.05)
    assert predicted == "0.1023"
    assert power.endswith("W")
    assert row_of("far", text)[:3] == ["self-control", "-", "-"]
    for fact in (far["reason"], "noisy (corrupt) fired 2 times", "rare (drop) never fired"):
        assert fact in text
    assert re.search(r"(?m)^emulated .*s\nwall .*s", text)
    assert text.endswith(f"digest    {result.digest}\nfolder    r\n")
    assert "\x1b" not in text


def test_heavy_tails_get_a_note_and_no_interval(capsys):
    assert main(["run", *LOCAL, "--set", "channel.fading=fast"]) == 0
    text = capsys.readouterr().out
    assert "heavy tails" in text
    assert "±" not in text


@pytest.mark.slow
def test_a_thousand_plants_fit_a_page_with_the_worst_first(capsys):
    Path("many.toml").write_text(
        '[[plants]]\ncount = 999\na = 0.9\n[[plants]]\nname = "far"\npower_gain = 1e-12\n'
    )
    assert main(["run", "many.toml", *LOCAL, "--set", "run.rounds=1"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 50
    assert "1,000 plants" in lines[0]
    assert lines[3].startswith("far ")


def test_json_is_the_summary_alone_and_each_run_gets_a_folder(capsys):
    for count in (1, 2):
        assert main(["run", "--json", *LOCAL]) == 0
        printed = capsys.readouterr()
        folder = Path(printed.err.split()[-1])
        assert json.loads(printed.out) == json.loads((folder / "summary.json").read_bytes())
        assert len(list(Path("runs").iterdir())) == count


def test_a_failed_expectation_is_status_1(capsys):
    Path("strict.toml").write_text("[[plants]]\n[[expect]]\nmax_cost = 0.001\n")
    assert main(["run", "strict.toml", *LOCAL]) == 1
    text = capsys.readouterr().out
    assert text.startswith("completed, but 1 expectation failed")
    assert "FAILED" in text


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["missing.toml"], "missing.toml"),
        (["--set", "controller.powr=1"], "power"),
        (["--engine", "zqm"], "zmq"),
        (["--pace", "fast"], "--pace"),
        (["--pace", "nan"], "--pace"),
        (["--cores", "3-1"], "--cores"),
        (["--group", "0"], "group"),
    ],
)
def test_bad_input_is_status_2_and_leaves_nothing(arguments, named, capsys):
    assert main(["run", "--json", *arguments]) == 2
    printed = capsys.readouterr()
    assert named in printed.err
    assert not printed.out
    assert not Path("runs").exists()


def test_an_earlier_run_is_replaced_only_when_asked(capsys):
    assert main(["run", "--out", "r", *LOCAL]) == 0
    again = ["run", "--out", "r", *LOCAL, "--set", "run.seed=2"]
    assert main(again) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert load_run("r").summary["seed"] == 1
    assert main([*again, "--overwrite"]) == 0
    assert load_run("r").summary["seed"] == 2


def test_the_report_is_named_last(capsys):
    assert main(["run", "--out", "r", "--report", *LOCAL]) == 0
    assert "<html" in Path(capsys.readouterr().out.split()[-1]).read_text(encoding="utf-8")


def test_a_broken_run_still_prints_its_summary(capsys):
    Path("model.py").write_text(
        "def step(x, u):\n"
        "    if abs(x) > 1000:\n"
        "        raise ValueError('no such torque')\n"
        "    return 1.5 * x + u\n"
    )
    Path("own.toml").write_text('[[plants]]\ndynamics = "model.py:step"\npower_gain = 1e-9\n')
    assert main(["run", "own.toml", "--json", *LOCAL]) == 3
    printed = capsys.readouterr()
    assert json.loads(printed.out)["status"] == "failed"
    assert "no such torque" in printed.err


def test_an_interrupted_run_still_prints_its_summary(monkeypatch, capsys):
    real_run = api.run_watched

    def run_until_ctrl_c(scenario, watcher, **options):
        def listen(events):
            watcher(events)
            if isinstance(events[-1], RoundEnded) and events[-1].round == 1:
                signal.raise_signal(signal.SIGINT)

        return real_run(scenario, listen, **options)

    monkeypatch.setattr(api, "run_watched", run_until_ctrl_c)
    assert main(["run", "--json", *LOCAL, "--set", "run.rounds=100000"]) == 130
    summary = json.loads(capsys.readouterr().out)
    assert summary["status"] == "interrupted"
    assert 2 <= summary["rounds"] < 100000


def test_a_run_says_who_is_missing(capsys):
    arguments = ["--listen", "127.0.0.1:0", "--external", "all", "--set", "run.join_timeout=1.5s"]
    assert main(["run", "cell.toml", *arguments]) == 3
    assert re.search(r"waiting at \S*127.0.0.1:\d+ for .*far.* s left", capsys.readouterr().err)


def test_on_an_ascii_terminal_of_80_columns():
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "80", "TERM": "xterm"}
    with subprocess.Popen(
        [*WNCS, "run", "cell.toml", "--set", "run.rounds=3", "--set", "run.symbols=50"],
        stdout=terminal,
        stderr=terminal,
        env=environment,
    ) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises((OSError, EOFError)):  # how a terminal says that its writers are gone
            while chunk := os.read(screen, 65536):
                shown += chunk
            raise EOFError
    os.close(screen)
    assert process.returncode == 0
    text = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode("ascii"))
    assert "100%, 3/3 rounds" in text
    assert "[b]arm[/b] \\u8155" in text
    assert "+/-" in text
    assert max(map(len, text.splitlines())) <= 80
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l"), "the cursor must come back"
