import pytest

from wncs.emulator.scenario import Scenario, add_fault, lift_fault, resolve, write_resolved
from wncs.emulator.support.errors import InputError

PLANTS = [{"name": "arm"}, {"name": "agv", "count": 2}]


def resolved(**fault):
    return resolve(Scenario(plants=PLANTS, faults=[fault])).faults[0]


def test_selectors_narrow_a_fault():
    fault = resolved(kind="corrupt", plant="agv", rounds="18-", attempts=[0])
    assert (fault.plants, fault.rounds, fault.attempts) == ((1, 2), ((18, 19),), ((0, 0),))
    assert fault.targets == ("header", "ack")
    assert resolved(kind="drop", symbols="0-9").targets == ("payload", "sensor")
    assert resolved(kind="drop", plant="*", target="*", rounds="*") == resolved(kind="drop")


def test_quantities_come_in_si_units_and_symbols():
    delay = resolved(kind="delay", delay="12 µs", jitter=2)
    assert (delay.delay_symbols, delay.jitter_symbols) == (3, 2)
    assert resolved(kind="jam", power="-10 dBm").power_w == 1e-4
    assert resolved(kind="fade", depth="20 dB").depth == 100


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({}, "kind: this is missing"),
        ({"kind": "dorp"}, 'did you mean "drop"'),
        ({"kind": "packet-loss"}, 'did you mean "drop"'),
        ({"kind": "drop", "plant": "amr"}, 'did you mean "arm"'),
        ({"kind": "drop", "rounds": 20}, "never fire"),
        ({"kind": "drop", "attempts": 4}, "never fire"),
        ({"kind": "drop", "symbols": "500-"}, "never fire"),
        ({"kind": "drop", "probability": 0}, "never fire"),
        ({"kind": "drop", "target": "header", "symbols": 3}, "never fire"),
        ({"kind": "drop", "target": "payload", "attempts": 0}, "never fire"),
        ({"kind": "drop", "attempts": 0, "symbols": 0}, "never fire"),
        ({"kind": "drop", "probability": 1.5}, "out of range"),
        ({"kind": "drop", "burst": 4, "probability": 0.9}, "at most 0.8"),
        ({"kind": "drop", "power": "0 dBm"}, "no effect"),
        ({"kind": "forge", "target": "payload"}, "use header"),
        ({"kind": "replay", "rounds": 0}, "no earlier header"),
        ({"kind": "delay", "delay": "6 us"}, "1.5 slots of 4 us"),
        ({"kind": "delay", "delay": 0}, "0 slots"),
        ({"kind": "corrupt", "target": "payload", "bits": 2}, "use value"),
    ],
)
def test_a_fault_that_cannot_act_is_refused(refusal, fault, words):
    assert words in refusal(faults=[fault])


@pytest.mark.parametrize(
    ("expectation", "words"),
    [
        ({"plant": "arm"}, "no condition"),
        ({"min_cost": 2, "max_cost": 1}, "no run could pass"),
        ({"max_trips": 0, "rounds": 20}, "0 to 19"),
        ({"max_trips": 0, "plant": "leg"}, "no plant is named"),
        ({"fired": "drop-1"}, "no fault is named"),
    ],
)
def test_an_expectation_that_cannot_be_judged_is_refused(refusal, expectation, words):
    assert words in refusal(expect=[expectation])


def test_an_added_then_lifted_fault_keeps_the_rounds_in_between(tmp_path):
    added = add_fault(Scenario(plants=PLANTS), {"kind": "jam", "plant": "arm"}, 5)
    assert resolve(added).faults[0].rounds == ((5, 19),)
    lifted = lift_fault(added, "JAM-1", 9)
    assert resolve(lifted).faults[0].rounds == ((5, 8),)
    write_resolved(lifted, tmp_path)
    assert resolve(Scenario.load(tmp_path / "scenario.toml")) == resolve(lifted)


def test_lifting_a_fault_before_it_starts_renames_no_other():
    scenario = Scenario(plants=PLANTS, faults=[{"kind": "drop", "rounds": 9}, {"kind": "drop"}])
    lifted = lift_fault(scenario, "drop-1", 3)
    assert resolve(lifted).faults == resolve(scenario).faults[1:]
    assert add_fault(lifted, {"kind": "drop"}, 4).faults[-1].name != "drop-2"


def test_bad_injections_are_refused():
    scenario = Scenario(
        plants=PLANTS, faults=[{"kind": "jam", "rounds": 9}], expect=[{"fired": "jam-1"}]
    )
    with pytest.raises(InputError, match="select among 5 to 19"):
        add_fault(scenario, {"kind": "drop", "rounds": "1-4"}, 5)
    with pytest.raises(InputError, match="last round"):
        add_fault(scenario, {"kind": "drop"}, 20)
    with pytest.raises(InputError, match="duplicate"):
        add_fault(scenario, {"kind": "drop", "name": "jam-1"}, 5)
    with pytest.raises(InputError, match="no fault is named"):
        lift_fault(scenario, "fade-1", 5)
    with pytest.raises(InputError, match="needs it to fire"):
        lift_fault(scenario, "jam-1", 5)
