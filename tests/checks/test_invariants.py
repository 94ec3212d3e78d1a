"""Each clause of the invariants, on the record of a sound run in which one thing is changed."""

import numpy as np
import pytest

from wncs.emulator import run
from wncs.emulator.checks import invariants
from wncs.emulator.checks.round_records import rounds_of
from wncs.protocol.slots import WAS_SENT

LOST_SYMBOL = {"kind": "drop", "target": "payload", "symbols": 5}
LOST_HEADERS = {"kind": "drop", "target": "header"}


@pytest.fixture
def recorded(monkeypatch):
    """Runs one round, and gives its record and first link. `found` then examines that record."""

    def record_of(plant=(), **tables):
        plants = [{"a": 1.1} | dict(plant), {"a": 1.1}]
        scenario = {"run": {"rounds": 1, "symbols": 8}, "plants": plants} | tables
        (record,) = rounds_of(run(scenario, engine="local"))
        link = record.links[0]
        link.slots = link.slots._make(map(np.array, link.slots))
        monkeypatch.setattr(invariants, "rounds_of", lambda _: [record])
        assert found() == []
        return record, link

    return record_of


def found():
    return [f"{each.invariant}: {each.text}" for each in invariants.violations(None)]


def assert_only(start):
    (text,) = found()
    assert text.startswith(start)


def test_a_word_needs_each_of_its_symbols_on_time(recorded):
    _, link = recorded(controller={"design": "coded"})
    link.slots.arrival[2] = WAS_SENT
    assert_only("applied-once: at symbol 3,")


def test_headers_share_the_power_limit(recorded):
    _, link = recorded()
    link.events["header_sent"][0]["power_w"] *= 1.001
    assert_only("power-limit: the headers of attempt 0")


def test_a_plant_in_self_control_gets_no_power(recorded):
    _, link = recorded(faults=[LOST_HEADERS])
    link.outcome["power_w"] = 1e-9
    assert_only("power-limit: the controller spent power")


def test_a_round_ends_for_every_plant(recorded):
    record, _ = recorded()
    record.unaccounted.append("belt")
    assert_only("retry-bound: the round did not end once for belt")


def test_every_attempt_ends(recorded):
    _, link = recorded(faults=[LOST_HEADERS])
    link.events["ack_timeout"].pop()
    assert_only("retry-bound: attempts [0, 1, 2, 3] were sent, but [0, 1, 2] ended")


@pytest.mark.parametrize(("policy", "factor"), [("hold", 0.5), ("predict", 1.5), ("zero", 0.5)])
def test_the_fallback_is_that_of_the_plants_policy(recorded, policy, factor):
    _, link = recorded({"self_control": policy}, faults=[LOST_SYMBOL])
    link.slots.u[5] = factor * link.slots.u[4]
    assert_only("safe-fallback: at symbol 5,")


def test_a_round_that_starts_afresh_has_no_action_to_hold(recorded):
    _, link = recorded({"self_control": "hold"}, faults=[LOST_HEADERS])
    link.slots.u[:] = 1.0
    assert_only("safe-fallback: at symbol 0,")


def test_a_round_counts_as_remote_only_if_both_ends_agree(recorded):
    _, link = recorded(faults=[LOST_HEADERS])
    link.outcome["mode"] = "remote"
    assert_only("safe-fallback: modes 0 and 0")
