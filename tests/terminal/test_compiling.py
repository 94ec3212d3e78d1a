"""What the view of a run shows while it compiles, and just after."""

from types import SimpleNamespace

import pytest

from wncs.emulator.support.wording import COMPILING
from wncs.emulator.terminal import live_view
from wncs.emulator.terminal.progress import RunProgress


@pytest.fixture
def tell(monkeypatch):
    """Gives an event to the view of a run of 4 rounds of 100 symbols, at a time in seconds."""
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(live_view, "time", clock)
    view = live_view.LiveView(RunProgress(["arm"], 4, 100), has_external_nodes=False)

    def tell(now_s, kind, **fields):
        clock.monotonic = lambda: now_s
        view.on_event({"event": kind, **fields})
        return view

    return tell


def test_the_time_spent_compiling_is_not_taken_for_the_runs(tell, capsys):
    assert tell(1, "compiling").view().plain == "compiling"
    tell(30, "progress", round=0, symbol=100)
    tell(30, "round", round=0, late_slots=None)
    tell(41, "progress", round=1, symbol=100)
    tell(41, "round", round=1, late_slots=None)
    tell(52, "round", round=2, late_slots=None)
    assert capsys.readouterr().err.splitlines() == [
        COMPILING,
        "50%, 2/4 rounds, 0:00:22 left",
        "75%, 3/4 rounds, 0:00:11 left",
    ]


def test_nodes_get_their_usual_time_to_start_after_it(tell, capsys):
    tell(1, "compiling")
    tell(30, "waiting", missing=["the channel"], seconds_left=60)
    tell(36, "waiting", missing=["the channel"], seconds_left=54)
    expected = [COMPILING, "waiting for the channel (54 s left)"]
    assert capsys.readouterr().err.splitlines() == expected
