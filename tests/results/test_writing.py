"""When a run's rounds reach its folder, and what is there if the run is cut short."""

import errno
import pickle
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from processes import ENDLESS, two_plants

from wncs.emulator import RunError, load_run, run
from wncs.emulator.api.runs import run_watched
from wncs.emulator.results import recorder, stores
from wncs.emulator.results.events import RoundEnded


@pytest.fixture
def clock(monkeypatch):
    """The recorder's, which stands still."""
    clock = SimpleNamespace(now_s=1.0)
    monkeypatch.setattr(recorder, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


def after_each_round(folder, action, rounds):
    def watch(events):
        if isinstance(events[-1], RoundEnded):
            action(events[-1].round)

    return run_watched(two_plants(rounds=rounds), watch, engine="local", out=folder)


def assert_whole(folder, rounds):
    stored, expected = load_run(folder), run(two_plants(rounds=rounds), engine="local")
    assert len((folder / "events.jsonl").read_text().split('{"event":"round"')) == rounds + 1
    for key in ("rounds", "digest", "plants"):
        assert stored.summary[key] == expected.summary[key]
    assert (folder / "trace" / "u.f64").read_bytes() == expected.signal("u").tobytes()


def test_quick_rounds_are_written_together_but_never_left_for_long(clock, tmp_path):
    written = []

    def look(number):
        stored = load_run(tmp_path)
        written.append(len(stored.signal("x")))
        clock.now_s += 0.02

    after_each_round(tmp_path, look, rounds=8)
    behind = np.arange(1, 9) - written
    assert 0 < behind.max() <= 3
    assert_whole(tmp_path, 8)


def test_an_observer_finds_each_round_in_the_folder(clock, tmp_path):
    written = []

    def look(event):
        if event["event"] == "round":
            written.append(len(load_run(tmp_path).signal("x")))

    run(two_plants(rounds=4), engine="local", out=tmp_path, on_event=look)
    assert written == [1, 2, 3, 4]


def test_ctrl_c_loses_no_round_that_was_not_written_yet(clock, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        after_each_round(tmp_path, lambda n: n == 5 and signal.raise_signal(signal.SIGINT), ENDLESS)
    assert_whole(tmp_path, 6)


def trouble_with_writes(monkeypatch, write):
    """Has `write(file, data)` called for each write to the file of the signal u."""
    real = stores._GrowingFile.__init__

    def init(self, file, *arguments):
        if str(file.name).endswith("u.f64"):
            others = {name: getattr(file, name) for name in ("seek", "truncate", "close")}
            real(self, SimpleNamespace(write=lambda data: write(file, data), **others), *arguments)
        else:
            real(self, file, *arguments)

    monkeypatch.setattr(stores._GrowingFile, "__init__", init)


def test_ctrl_c_in_the_middle_of_a_write_leaves_the_trace_right(clock, tmp_path, monkeypatch):
    calls = []

    def write(file, data):
        calls.append(file.write(data[:100] if len(calls) == 1 else data))
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return calls[-1]

    trouble_with_writes(monkeypatch, write)
    with pytest.raises(KeyboardInterrupt):
        after_each_round(tmp_path, lambda n: setattr(clock, "now_s", 1.0 + (n >= 3)), ENDLESS)
    assert_whole(tmp_path, 4)


@pytest.mark.parametrize("rounds", [20, ENDLESS])
def test_a_full_disk_keeps_every_round_that_fits(rounds, clock, tmp_path, monkeypatch):
    def write(file, data):
        if not (room := 7 * 40 * 2 * 8 + 100 - file.tell()):
            raise OSError(errno.ENOSPC, "No space left on device")
        return file.write(data[:room])

    trouble_with_writes(monkeypatch, write)
    with pytest.raises(RunError, match="cannot be written") as raised:
        run(two_plants(rounds=rounds), engine="local", out=tmp_path)
    assert (raised.value.result.status, raised.value.result.rounds) == ("failed", 7)
    assert_whole(tmp_path, 7)


@pytest.mark.parametrize("group", [1, 2])
def test_the_trace_of_another_engine_is_stored_whole(group, tmp_path):
    expected = run(two_plants(), engine="local")
    for result in (run(two_plants(), group=group), run(two_plants(), group=group, out=tmp_path)):
        for name in expected.summary["signals"]:
            np.testing.assert_array_equal(result.signal(name), expected.signal(name))
        assert pickle.loads(pickle.dumps(result)).trace("belt").v.any()
