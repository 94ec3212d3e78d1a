"""Self-control, the time between rounds, and trips."""

import json

import numpy as np
import pytest
from pytest import approx

from wncs.protocol.slot_codes import TRIPPED

QUIET = {"disturbance_variance": 0, "initial_state": 1}
NO_HEADERS = [{"kind": "drop", "target": "header"}]


@pytest.mark.parametrize(("policy", "factor"), [("zero", 0), ("hold", 1), ("predict", 0.5)])
def test_an_empty_slot_gets_a_multiple_of_the_last_action(simulate, policy, factor):
    plant = {"k": -1, "g": 100, "self_control": policy}  # the closed loop is 1.5 − 1
    faults = [{"kind": "drop", "target": "payload", "symbols": "10-13"}]
    result = simulate(plant, rounds=1, symbols=20, controller={"design": "manual"}, faults=faults)
    u = result.trace("p0").u[0]
    assert u[9] != 0
    assert u[10:14] == approx(u[9] * factor ** np.arange(1, 5))


def test_a_stable_plant_left_alone_has_its_open_loop_cost(simulate):
    plant = simulate({"a": 0.8}, faults=NO_HEADERS).plant("p0")
    assert (plant["cost"], plant["self_control_rounds"]) == (None, 4)
    assert plant["self_control_cost"] == approx(0.1 / (1 - 0.8**2), rel=0.02)


@pytest.mark.parametrize("between_rounds", ["reset", "hold", "evolve"])
def test_how_long_a_plant_has_run_when_a_payload_starts(simulate, between_rounds):
    result = simulate(
        QUIET | {"a": 1.001}, rounds=3, symbols=50, between_rounds=between_rounds, faults=NO_HEADERS
    )
    attempt = result.events("header_sent")[0]["bits"] + 1
    airtime = 1 + 4 * attempt  # a pilot, then four headers with a slot for each answer
    steps = {
        "reset": [0, 0, 0],
        "hold": [0, 50, 100],
        "evolve": [airtime, 2 * airtime + 50, 3 * airtime + 100],
    }[between_rounds]
    assert result.trace("p0").x[:, 0] == approx(1.001 ** np.array(steps))
    assert result.summary["timing"]["emulated_seconds"] == approx(3 * (airtime + 50) * 4e-6)


def test_the_papers_plant_does_not_survive_the_header(simulate):
    result = simulate({}, symbols=10, between_rounds="evolve")
    assert [trip["symbol"] < 0 for trip in result.events("trip")] == [True] * 4
    assert result.plant("p0")["cost"] is None


@pytest.mark.parametrize("between_rounds", ["reset", "hold"])
def test_a_trip_stops_the_plant_until_the_next_round(simulate, between_rounds):
    plant = QUIET | {"a": 2, "trip_limit": 100}
    result = simulate(plant, symbols=12, between_rounds=between_rounds, faults=NO_HEADERS)
    trace = result.trace("p0")
    assert trace.x.tolist() == [[1, 2, 4, 8, 16, 32] + [64] * 6] * 4
    assert (trace.status == TRIPPED).tolist() == [[False] * 7 + [True] * 5] * 4
    assert [trip["symbol"] for trip in result.events("trip")] == [6] * 4
    assert result.plant("p0")["self_control_cost"] == approx((4**7 - 1) / 3 / 7)


@pytest.mark.parametrize(
    ("plant", "tables"),
    [
        ({"a": 1e6, "trip_limit": 1e100}, {}),
        ({"a": 1e6, "trip_limit": 1e100}, {"controller": {"design": "coded"}}),
        ({"a": -1e6, "trip_limit": 1e100}, {"controller": {"design": "adaptive"}}),
        (
            {"k": 1e15, "g": 1e15, "r": 1e15, "trip_limit": 1e100},
            {"controller": {"design": "manual"}},
        ),
        ({"disturbance_variance": 0}, {}),
        ({"disturbance_variance": 1e30, "trip_limit": 1e100}, {"channel": {"noise": "1e-30 W"}}),
        ({"a": 0, "disturbance_variance": 0}, {"controller": {"design": "fixed-k", "k": -1}}),
        ({"a": 1, "power_gain": 1e-30}, {"controller": {"design": "fixed-g", "g": 1e15}}),
        ({"a": 1, "power_gain": 1e6}, {"controller": {"power": "1e-30 W"}}),
        ({"a": 1.65, "trip_limit": 1e100}, {"channel": {"fading": "fast", "sign_error": 1}}),
        ({}, {"channel": {"fading": "trace", "trace": [0, 1e6, 0, 1], "trace_unit": "power"}}),
        ({"a": [[9, 1e15], [0, 9]], "b": [0, 1], "trip_limit": 1e100}, {}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_result_holds_nan_or_infinity(simulate, plant, tables):
    result = simulate(plant, symbols=1000, between_rounds="hold", header={}, **tables)
    assert result.status == "completed"
    json.dumps([result.summary, result.events()], allow_nan=False)
    assert all(np.isfinite(result.signal(name)).all() for name in result.summary["signals"])
