"""Each clause of the invariants, on the record of a sound run in which one thing is changed."""

import numpy as np
import pytest
from real_plants import TWO_TANKS

from wncs.emulator import run
from wncs.emulator.results.events import FaultFired
from wncs.emulator.results.invariants import violations as invariants
from wncs.emulator.results.invariants.round_records import rounds_of
from wncs.protocol.slot_codes import APPLIED, BETWEEN_SAMPLES, WAS_SENT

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
    link.sent[0].power_w *= 1.001
    assert_only("power-limit: the headers of attempt 0")


def test_a_plant_in_self_control_gets_no_power(recorded):
    _, link = recorded(faults=[LOST_HEADERS])
    link.outcome.power_w = 1e-9
    assert_only("power-limit: the controller spent power")


def test_a_round_ends_for_every_plant(recorded):
    record, _ = recorded()
    record.unaccounted.append("belt")
    assert_only("retry-bound: the round did not end once for belt")


def test_every_attempt_ends(recorded):
    _, link = recorded(faults=[LOST_HEADERS])
    link.answers.pop()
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
    link.outcome.mode = "remote"
    assert_only("safe-fallback: modes 0 and 0")


def test_a_symbol_has_no_more_values_than_slots(recorded):
    _, link = recorded(controller={"slots": 1})
    link.slots.arrival[3] = WAS_SENT
    assert found() == [
        "own-slot: at symbol 3, more plants were sent a value than slots = 1 allows",
        "own-slot: at symbol 3, a symbol was sent out of turn",
    ]


def test_a_grant_that_a_fault_took_allows_no_action(recorded):
    _, link = recorded(controller={"slots": 2, "scheduler": "largest-error"})
    link.add(FaultFired(0, link.plant.name, fault="cut", kind="drop", target="grant", symbol=6))
    assert_only("own-slot: at symbol 6, a symbol was applied without a grant")


AT_REST = TWO_TANKS | {"operating_input": [3, 4], "input_limit": [[2.9, 3.1], [0, 9]]}


def test_every_entry_of_the_actuators_gain_is_the_controllers(recorded):
    _, link = recorded(TWO_TANKS)
    link.outcome.actuator_g = np.multiply(link.outcome.actuator_g, [1, 1, 1, 1.001])
    assert_only("no-forgery: the actuator has G = [")


def test_an_action_is_measured_from_the_operating_input_and_is_limited(recorded):
    _, link = recorded(AT_REST)
    slot = np.flatnonzero(link.slots.u[:, 0] == 3.1)[0]
    link.slots.u[slot, 0] = 3.2
    assert_only(f"no-forgery: at symbol {slot},")


@pytest.mark.parametrize(("policy", "u"), [("zero", 0), ("hold", 4), ("predict", 0)])
def test_each_input_falls_back_around_its_operating_input(recorded, policy, u):
    _, link = recorded(AT_REST | {"self_control": policy}, faults=[LOST_SYMBOL])
    link.slots.u[5, 1] = u
    assert_only("safe-fallback: at symbol 5,")


def test_a_plant_with_its_own_sample_time_is_left_alone_between_samples(recorded):
    _, link = recorded({"sample_time": "12 us"})
    link.slots.u[5] *= 2
    assert_only("applied-once: at symbol 5,")
    link.slots.u[5:] = link.slots.u[4]
    link.slots.status[6] = BETWEEN_SAMPLES
    assert_only("applied-once: at symbol 6,")


@pytest.mark.parametrize(
    ("faults", "slot"),
    [
        ([{"kind": "delay", "symbols": 2, "delay": 3}, LOST_SYMBOL], 5),  # 3 and 4 overtook it
        ([{"kind": "delay", "symbols": "2-4", "delay": 3}], 4),  # none has come yet
        ([{"kind": "duplicate", "symbols": 4}, LOST_SYMBOL], 5),
        ([{"kind": "delay", "symbols": "5-6"}, LOST_SYMBOL], 6),
    ],
    ids=["overtaken", "early", "twice", "lost"],
)
def test_a_late_symbol_is_applied_only_once_and_in_order(recorded, faults, slot):
    faults = [fault | {"target": "payload"} for fault in faults]
    _, link = recorded({"late_symbols": "apply"}, faults=faults)
    link.slots.status[slot] = APPLIED
    link.slots.u[slot] = link.outcome.actuator_g * link.slots.r[slot]
    assert_only(f"applied-once: at symbol {slot},")
