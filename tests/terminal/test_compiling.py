"""What the view of a run shows while it compiles, and just after."""

from types import SimpleNamespace

import pytest

from wncs.emulator.results.events import (
    Calibrating,
    Compiling,
    Progress,
    Recording,
    RoundEnded,
    Waiting,
)
from wncs.emulator.support.wording import COMPILING
from wncs.emulator.terminal import live_view
from wncs.emulator.terminal.live_view import RunProgress


@pytest.fixture
def tell(monkeypatch):
    """Gives an event to the view of a run of 4 rounds of 100 symbols, at a time in seconds."""
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(live_view, "time", clock)
    view = live_view.LiveView(RunProgress(["arm"], 4, 100), has_external_nodes=False)

    def tell(now_s, event):
        clock.monotonic = lambda: now_s
        view.add([event])
        return view

    return tell


def test_the_time_spent_compiling_is_not_taken_for_the_runs(tell, capsys):
    assert tell(1, Compiling()).view().plain == "compiling"
    tell(30, Progress(round=0, symbol=100))
    tell(30, RoundEnded(round=0, tick=0))
    tell(41, Progress(round=1, symbol=100))
    tell(41, RoundEnded(round=1, tick=0))
    tell(52, RoundEnded(round=2, tick=0))
    assert capsys.readouterr().err.splitlines() == [
        COMPILING,
        "50%, 2/4 rounds, 0:00:22 left",
        "75%, 3/4 rounds, 0:00:11 left",
    ]


def test_progress_moves_before_the_rounds_are_recorded_and_then_follows_the_recording(tell, capsys):
    tell(1, Progress(round=1, symbol=0))
    tell(12, Progress(round=3, symbol=0))
    assert "75%, 3/4 rounds" in tell(12, RoundEnded(round=0, tick=0)).view().renderables[0].plain
    tell(13, Recording(rounds=4))
    tell(15, RoundEnded(round=1, tick=0))
    assert capsys.readouterr().err.splitlines() == [
        "75%, 3/4 rounds, 0:00:06 left",
        "recording, 2/4 rounds",
    ]


def test_nodes_get_their_usual_time_to_start_after_it(tell, capsys):
    tell(1, Compiling())
    tell(30, Waiting(missing=["the channel"], seconds_left=60, address=None))
    tell(36, Waiting(missing=["the channel"], seconds_left=54, address=None))
    expected = [COMPILING, "waiting for the channel (54 s left)"]
    assert capsys.readouterr().err.splitlines() == expected


def test_the_calibration_is_named_until_the_first_round_advances(tell):
    tell(1, Compiling())
    assert tell(2, Calibrating()).view().plain.startswith("calibrating")
    assert "10%" in tell(3, Progress(round=0, symbol=40)).view().renderables[0].plain


@pytest.mark.parametrize("has_external_nodes", [True, False])
def test_a_log_names_the_calibration_if_others_take_part(has_external_nodes, capsys):
    view = live_view.LiveView(RunProgress(["arm"], 4, 100), has_external_nodes=has_external_nodes)
    view.add([Calibrating()])
    assert ("calibrating" in capsys.readouterr().err) == has_external_nodes
