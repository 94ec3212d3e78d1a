"""What faults on the payload, the sensor link and the actuator do, slot by slot."""

import numpy as np
import pytest
from channel.bench import FAULTY_ROUND, NOISE_W, SYMBOLS, G, H, K, clean, outcome, run_with

from wncs.emulator import run
from wncs.protocol.slot_codes import LATE_DISCARDED, STATUS_NAMES

LONG = 4_000


class Faulted:
    """The arm's signals in the faulty round."""

    def __init__(self, *faults, **options):
        self.result = run_with(*faults, **options)
        trace = self.result.trace("arm")
        self.x, self.v, self.r, self.u, self.status = (
            getattr(trace, name)[FAULTY_ROUND] for name in ("x", "v", "r", "u", "status")
        )

    def slots(self, status):
        return np.flatnonzero(self.status & 7 == STATUS_NAMES.index(status)).tolist()

    @property
    def discarded(self):
        return np.flatnonzero(self.status & int(LATE_DISCARDED)).tolist()


@pytest.mark.parametrize("policy", ["zero", "hold", "predict"])
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "drop", "target": "payload"},
        {"kind": "drop", "target": "sensor"},
        {"kind": "silent", "node": "controller"},
        {"kind": "silent", "node": "channel"},
        {"kind": "silent", "node": "plant"},
    ],
    ids=lambda fault: "-".join(fault.values()),
)
def test_an_empty_slot_gets_the_self_control_action(fault, policy):
    arm = Faulted(fault | {"symbols": "5-6"}, self_control=policy)
    factor = {"zero": 0, "hold": 1, "predict": 0.9 + G * H * K}[policy]
    assert arm.slots("self-control") == [5, 6]
    assert arm.u[5:7] == pytest.approx([factor * arm.u[4], factor**2 * arm.u[4]])
    assert outcome(arm.result)["applied"] == SYMBOLS - 2


@pytest.mark.parametrize(
    ("fault", "missed", "discarded"),
    [
        ({"kind": "delay", "symbols": 5, "delay": 3}, [5], [8]),
        ({"kind": "delay", "symbols": "5-6", "delay": "8 us"}, [5, 6], [7, 8]),
        ({"kind": "delay", "symbols": SYMBOLS - 1}, [SYMBOLS - 1], []),
        ({"kind": "reorder", "symbols": 5}, [5], [6]),
        ({"kind": "duplicate", "symbols": 5}, [], [6]),
    ],
    ids=str,
)
def test_a_late_symbol_does_what_a_lost_one_does(fault, missed, discarded):
    arm = Faulted(fault | {"target": "payload"})
    assert (arm.slots("self-control"), arm.discarded) == (missed, discarded)
    lost = [{"kind": "drop", "target": "payload", "symbols": missed}] if missed else []
    np.testing.assert_array_equal(arm.u, Faulted(*lost).u)


def test_a_payload_that_is_always_late_reaches_the_actuator_and_is_never_applied():
    arm = Faulted({"kind": "delay", "target": "payload", "delay": 2})
    assert arm.r[2:] == pytest.approx(H * arm.v[:-2], abs=5 * NOISE_W**0.5)
    assert arm.discarded == list(range(2, SYMBOLS))
    assert not arm.u.any()
    assert outcome(arm.result)["delivered"] == 0


def test_a_duplicate_does_not_fill_the_slot_of_a_lost_symbol():
    on_payload = {"target": "payload"}
    arm = Faulted(
        on_payload | {"kind": "duplicate", "symbols": 5},
        on_payload | {"kind": "drop", "symbols": 6},
    )
    assert (arm.slots("self-control"), arm.discarded, arm.u[6]) == ([6], [6], 0)


def test_jitter_spreads_the_delay_evenly():
    sent = np.arange(0, LONG, 8)
    fault = {"kind": "delay", "target": "payload", "delay": 2, "jitter": 3}
    arm = Faulted(fault | {"symbols": sent.tolist()}, symbols=LONG)
    delays = np.bincount(np.array(arm.discarded) - sent)
    assert delays / len(sent) == pytest.approx([0, 0, 0.25, 0.25, 0.25, 0.25], abs=0.06)


@pytest.mark.parametrize(("kind", "missed"), [("delay", [5]), ("reorder", [5]), ("duplicate", [])])
def test_the_controller_sends_only_the_sample_of_the_slot(kind, missed):
    arm = Faulted({"kind": kind, "target": "sensor", "symbols": 5})
    expected = K * arm.x
    expected[missed] = 0
    np.testing.assert_array_equal(arm.v, expected)
    assert arm.slots("self-control") == missed


@pytest.mark.parametrize(
    ("fault", "added_w"),
    [
        ({"kind": "jam", "power": "-30 dBm"}, 1e-6),
        ({"kind": "corrupt", "value": 0.002}, 4e-6),
        ({"kind": "corrupt"}, H * H * 0.1),
    ],
)
def test_noise_of_the_stated_power_is_added_to_the_payload(fault, added_w):
    arm = Faulted(fault | {"target": "payload"}, symbols=LONG)
    assert np.mean((arm.r - H * arm.v) ** 2) == pytest.approx(NOISE_W + added_w, rel=0.08)
    np.testing.assert_array_equal(arm.u, G * arm.r)


def test_a_corrupt_sensor_misleads_the_controller_by_the_stated_deviation():
    arm = Faulted({"kind": "corrupt", "target": "sensor", "value": 0.3}, symbols=LONG)
    assert np.std(arm.v / K - arm.x) == pytest.approx(0.3, rel=0.05)


def test_a_fade_weakens_the_signal_and_not_the_noise():
    arm = Faulted({"kind": "fade", "target": "payload", "depth": "20 dB"})
    calm = clean().trace("arm")
    noise = (calm.r - H * calm.v)[FAULTY_ROUND]
    np.testing.assert_allclose(arm.r, H / 10 * arm.v + noise, rtol=0, atol=1e-15)


def test_an_injected_symbol_adds_to_the_real_one_and_is_applied():
    arm = Faulted({"kind": "inject", "symbols": 5, "value": 0.02})
    assert arm.u[5] - clean().trace("arm").u[FAULTY_ROUND, 5] == pytest.approx(G * 0.02)


def test_an_armed_actuator_cannot_tell_an_injected_symbol_from_a_real_one():
    arm = Faulted(
        {"kind": "inject", "symbols": 5, "value": 0.02}, {"kind": "drop", "target": "ack"}
    )
    assert arm.slots("applied") == [5]
    assert arm.u[5] == pytest.approx(G * 0.02, rel=0.1)


@pytest.mark.parametrize(
    ("fault", "action"),
    [({"kind": "stuck", "value": 0.7}, 0.7), ({"kind": "stuck"}, None), ({"kind": "silent"}, 0.0)],
)
def test_a_stuck_or_silent_actuator_overrides_the_action(fault, action):
    arm = Faulted(fault | {"symbols": "5-7"}, self_control="hold")
    assert arm.slots("overridden") == [5, 6, 7]
    assert arm.u[5:8].tolist() == [arm.u[4] if action is None else action] * 3
    assert arm.u[8] == G * arm.r[8]


def test_one_lost_symbol_costs_a_coded_word_its_command():
    coded = {"design": "coded", "code": "bch(7,4)", "modulation": "16qam", "power": "30 dBm"}
    arm = Faulted({"kind": "drop", "target": "payload", "symbols": 4}, controller=coded)
    assert arm.slots("self-control") == [5]
    assert arm.slots("applied") == [slot for slot in range(1, SYMBOLS, 2) if slot != 5]


@pytest.mark.parametrize(
    ("between", "mean_length"), [("hold", 50), ("evolve", 50), ("reset", 18.5)]
)
def test_a_burst_outlasts_its_round_unless_rounds_reset(between, mean_length):
    """With resets, a burst ends in a slot with the chance 1/50, or 0.7 at a round's end."""
    loss = {"kind": "drop", "target": "sensor", "probability": 0.3, "burst": 50}
    keys = {"rounds": 200, "symbols": 20, "between_rounds": between}
    scenario = {"run": keys, "plants": [{"a": 0.5, "count": 20}], "faults": [loss]}
    is_lost = run(scenario | {"header": {"link": "ideal"}}, engine="local").signal("arrival") == 0
    is_lost = is_lost.reshape(-1, 20)
    bursts = np.count_nonzero(np.diff(is_lost, axis=0, prepend=False) & is_lost)
    assert is_lost.sum() / bursts == pytest.approx(mean_length, rel=0.15)
