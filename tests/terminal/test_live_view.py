"""The view of a run under way."""

import pytest

from wncs.emulator.api.runs import run_watched
from wncs.emulator.results.events import (
    FaultFired,
    NodeJoined,
    NodeLost,
    Notice,
    PlantRound,
    Progress,
    RoundEnded,
)
from wncs.emulator.terminal.console import err
from wncs.emulator.terminal.live_view import LiveView, RunProgress


def test_the_running_costs_end_at_those_of_the_summary():
    progress = RunProgress(["plant-1", "plant-2"], 30, 40)
    scenario = {
        "run": {"rounds": 30, "symbols": 40},
        "controller": {"power": "6 dBm"},
        "channel": {"fading": "rayleigh"},
        "plants": [{"count": 2, "trip_limit": 3.0}],
        "faults": [{"kind": "drop", "target": "payload", "probability": 0.05}],
    }
    summary = run_watched(
        scenario, lambda events: [*map(progress.add, events)], engine="local"
    ).summary
    assert progress.share_done == 1
    assert progress.faults == {"drop-1": summary["faults"][0]["fired"]}
    for plant in summary["plants"]:
        seen = progress.plants[plant["name"]]
        assert 0 < plant["remote_rounds"] < 30
        assert seen.trips == plant["trips"]
        assert seen.cost == pytest.approx(plant["cost"])
        assert seen.predicted_cost == pytest.approx(plant["predicted_cost"])


def test_ten_thousand_plants_fit_the_screen_with_trouble_first(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "16")
    monkeypatch.setattr("wncs.emulator.terminal.live_view.is_live", lambda console: True)
    names = [f"vehicle-{n}" for n in range(10_000)]
    live_view = LiveView(RunProgress(names, 4, 100), has_external_nodes=False)
    for name in names:
        mode = "offline" if name == "vehicle-7777" else "remote"
        outcome = {"scheme": "coding-free", "cost": 0.5, "predicted_cost": 0.4, "live_symbols": 100}
        live_view.add([PlantRound(0, name, mode, **outcome)])
    live_view.add([FaultFired(0, "vehicle-9000", fault="jam-1", kind="jam", target="header")])
    live_view.add([RoundEnded(0, tick=0, late_slots=5, worst_lateness_us=1500.0)])
    live_view.add([Progress(round=1, symbol=60)])
    capsys.readouterr()
    err().print(live_view.view())
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) < 16
    assert max(map(len, lines)) <= 80
    assert "40%, 1/4 rounds" in lines[0]
    assert lines[2].split()[:2] == ["vehicle-7777", "offline"]
    assert lines[3].split() == ["vehicle-9000", "remote", "0.5000", "0.4000", "1", "0"]
    assert lines[-3:] == [
        "8 of 10,000 plants shown; 9,999 remote, 1 offline",
        "faults: jam-1 ×1",
        "late slots: 5 (5.00%), at worst by 1.50 ms",
    ]


def test_notices_and_returning_nodes_are_printed_at_once(capsys):
    live_view = LiveView(RunProgress(["arm"], 9, 1), has_external_nodes=False)
    node = {"role": "actuator", "plants": ["arm"]}
    live_view.add([NodeJoined(**node, round=0, host="lab", pid=1)])
    live_view.add([Notice("this host cannot hold --pace 1")])
    live_view.add([NodeLost(**node, round=2, cause="it was killed")])
    live_view.add([NodeJoined(**node, round=5, host="lab", pid=2)])
    assert capsys.readouterr().err.splitlines() == [
        "warning: this host cannot hold --pace 1",
        "the actuator of arm joined again in round 5",
    ]
