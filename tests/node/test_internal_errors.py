"""A bad message is dropped. A bug in handling a good one fails the run, and is named."""

import subprocess
import sys

import pytest
from processes import Coordinator, slow, two_plants

from wncs.emulator import load_run, run
from wncs.emulator.results.collector import Collector

SCENARIO = two_plants(rounds=3)
CHANGED_NODE = """
import sys
from wncs.actuator.role import ActuatorRole
from wncs.emulator.cli import main
from wncs.protocol.radio.messages import Acks, HandshakeMessage
{change}
sys.exit(main(sys.argv[1:]))
"""
FAILS_IN_ROUND_1 = """
handle = ActuatorRole.handle
def broken(self, message):
    if self.round.number == 1:
        raise {error}("planted")
    return handle(self, message)
ActuatorRole.handle = broken
"""
ANSWERS_UNASKED = """
open_round = ActuatorRole.open_round
def hasty(self, round):
    return [HandshakeMessage("channel", 0, round.tick, Acks([])), *open_round(self, round)]
ActuatorRole.open_round = hasty
"""


def run_with_actuator(change, folder):
    """Returns the run's result, and what its coordinator printed."""
    options = {"listen": "127.0.0.1:0", "external": ["actuator"], "group": 2, "out": folder}
    with Coordinator(SCENARIO, **options) as coordinator:
        address = coordinator.until("waiting")["address"]
        program = CHANGED_NODE.format(change=change)
        command = [sys.executable, "-P", "-c", program, "node", "actuator", "--join", address]
        with subprocess.Popen(command):
            _, errors = coordinator.finish()
    return load_run(folder), errors


@pytest.mark.parametrize("error", ["ValueError", slow("KeyError")])
def test_a_bug_in_a_role_fails_the_run_with_its_cause(error, tmp_path):
    result, errors = run_with_actuator(FAILS_IN_ROUND_1.format(error=error), tmp_path)
    assert (result.status, result.rounds, result.summary["dropped_messages"]) == ("failed", 1, 0)
    for words in ("an internal error in", "actuator", f"{error}: ", "planted"):
        assert words in errors


@pytest.mark.slow
def test_a_message_out_of_place_is_only_dropped(tmp_path):
    result, errors = run_with_actuator(ANSWERS_UNASKED, tmp_path)
    assert (result.status, errors, result.summary["dropped_messages"]) == ("completed", "", 3)
    assert result.digest == run(SCENARIO, engine="local").digest


def test_a_bug_in_the_coordinator_is_not_taken_for_a_bad_message(tmp_path, monkeypatch):
    def broken(*_):
        raise ValueError("planted")

    monkeypatch.setattr(Collector, "take", broken)
    with pytest.raises(ValueError, match="planted"):
        run(SCENARIO, out=tmp_path)
    assert load_run(tmp_path).summary["error"] == "ValueError: planted"
