"""The empty slots with which a paced run begins, on loop times that the tests make up."""

import numpy as np
import pytest
from processes import two_plants

from wncs.emulator import Scenario, run
from wncs.emulator.coordinator.network import Network
from wncs.emulator.coordinator.pace import Pacing
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve

SCENARIO = Scenario(**two_plants())


def calibrated(loop_s, stalls_s=(), scenario=SCENARIO, **keys):
    """The pacing, its warning, and how many slots it timed."""
    options, stalls_s, played = Options(**keys), dict(stalls_s), 0
    pacing = Pacing(resolve(scenario), options, 1, options.allows_shm(scenario))
    while pacing.needs_calibration:
        slots = range(played, played + pacing.calibration_slots)
        warning = pacing.calibrate(1e9 * np.array([loop_s + stalls_s.get(n, 0) for n in slots]))
        played = slots.stop
    return pacing, warning, played


@pytest.mark.parametrize("loop_s", [1e-4, 3e-3, 0.02, 0.1, 0.3])
def test_it_takes_under_a_second_however_slow_the_link(loop_s):
    pacing, warning, slots = calibrated(loop_s, pace="auto")
    assert min(0.25, 400 * loop_s) <= slots * loop_s < 1
    assert pacing.period_s == pytest.approx(1.5 * loop_s, rel=0.1) and warning is None


@pytest.mark.parametrize("stalls_s", [{0: 5}, {1: 5}, {0: 5, 2: 5}, {50: 5}])
def test_a_cold_start_or_a_stall_does_not_decide_the_pace(stalls_s):
    pacing, _, slots = calibrated(1e-4, stalls_s, pace="auto")
    assert pacing.pace == 38 and slots > 400


@pytest.mark.parametrize(
    ("keys", "is_advised"),
    [
        ({}, True),
        ({"engine": "shm"}, False),
        ({"external": "all", "listen": "127.0.0.1:0"}, False),
        ({"external": ["actuator:arm"], "listen": "127.0.0.1:0"}, False),
        ({"scenario": Scenario(plants=[{"external": True, "a": 1.2, "b": 1}])}, False),
    ],
)
def test_shm_is_advised_only_where_it_could_be_used(keys, is_advised):
    _, warning, _ = calibrated(1e-3, pace=1, **keys)
    assert "cannot hold --pace 1" in warning and ("shm" in warning) == is_advised


def test_observers_are_told_of_it_and_its_slots_are_no_progress(monkeypatch):
    """A heartbeat comes with each command, and one from the calibration comes late."""
    tell, events = Network.tell, []

    def tell_and_beat(network, entry, kind, turn, tick, body):
        if kind == "round":
            network.on_progress(1 if body.is_calibration else 399)
            events.append({"event": "calibration" if body.is_calibration else "play"})
        tell(network, entry, kind, turn, tick, body)

    monkeypatch.setattr(Network, "tell", tell_and_beat)
    run(two_plants(rounds=2, symbols=2), pace=100, on_event=events.append)
    kinds = [event["event"] for event in events]
    assert kinds[kinds.index("calibration") - 1] == "calibrating"
    assert "progress" not in kinds[: kinds.index("play")]
    assert all(event["symbol"] <= 2 for event in events if event["event"] == "progress")
