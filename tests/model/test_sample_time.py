"""`run.sample_time`: plants are sampled more slowly than the radio's symbols come."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat
from scipy.special import j0

from wncs.emulator import InputError, Scenario, run
from wncs.emulator.cli import main
from wncs.emulator.results.invariants.violations import violations

AIRTIME = 178  # a pilot, 176 bits and the answer
PENDULUM = {"name": "pole", "continuous": True, "a": [[0, 1], [20, 0]], "b": [0, 1], "r": 1e-3}


def scenario(plant=PENDULUM, **keys):
    return {
        "run": {"rounds": 3, "symbols": 40} | keys,
        "plants": [plant],
        "header": {"link": "ideal"},
    }


@pytest.mark.parametrize("sample_time", ["10 ms", "100 Hz", "0.1 kHz", "10000 µs"])
def test_the_loop_is_the_one_that_a_stretched_symbol_gives(sample_time):
    sampled = run(scenario(sample_time=sample_time), engine="local")
    stretched = run(scenario(symbol_time="10 ms"), engine="local")
    np.testing.assert_allclose(sampled.signal("x"), stretched.signal("x"), rtol=1e-9)
    assert sampled.summary["timing"]["emulated_seconds"] == approx(3 * 40 * 0.01)
    assert (sampled.summary["symbol_time_s"], sampled.summary["sample_time_s"]) == approx(
        (4e-6, 0.01)
    )


@pytest.mark.parametrize(("symbols", "cost"), [(1, 178), (50, 3), (178, 1), (179, 0), (2500, 0)])
def test_a_handshake_costs_the_samples_that_fall_within_it(symbols, cost):
    """With no disturbance and no gain, the state shows how long the plant has run."""
    drifting = {"name": "p", "continuous": True, "a": -3, "initial_state": 1, "k": 0, "g": 0}
    case = scenario(
        drifting | {"disturbance_variance": 0},
        sample_time=f"{4 * symbols} us",
        between_rounds="evolve",
    )
    result = run(case | {"controller": {"design": "manual"}}, engine="local")
    ticks = np.array([cost, 2 * cost + 40, 3 * cost + 80])
    rounds = result.events("round")
    assert [(e["tick"], e["airtime_symbols"]) for e in rounds] == [(t, AIRTIME) for t in ticks]
    assert result.trace("p").x[:, 0] == approx(np.exp(-3 * ticks * symbols * 4e-6))


def test_a_pendulum_stands_through_its_handshakes():
    plant = PENDULUM | {"trip_limit": 10, "disturbance_variance": 0.01}
    keys = {"rounds": 20, "between_rounds": "evolve"}
    sampled = run(scenario(plant, sample_time="10 ms", **keys), engine="local")
    stretched = run(scenario(plant, symbol_time="10 ms", **keys), engine="local")
    assert (sampled.plant("pole")["trips"], stretched.plant("pole")["trips"] > 10) == (0, True)


def test_a_faults_delay_is_in_sample_times_and_every_engine_agrees():
    late = {"kind": "delay", "target": "payload", "symbols": 5, "delay": "20 ms"}
    case = scenario(sample_time="10 ms", between_rounds="evolve") | {"faults": [late]}
    result = run(case, engine="local")
    assert np.flatnonzero(result.trace("pole").arrival[1] & 4).tolist() == [7]
    assert list(violations(result)) == []
    assert run(case).digest == result.digest
    with pytest.raises(InputError, match=r"0\.5 slots of 10 ms"):
        Scenario(**case | {"faults": [late | {"delay": "5 ms"}]})


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("30 Hz", '"33.332 ms" or "33.336 ms"'),
        ("1 us", 'such as "4 us"'),
        ("0 Hz", "out of range"),
        ("-100 Hz", "out of range"),
        (10, "no unit"),
    ],
)
def test_a_sample_time_that_is_no_whole_number_of_symbols_is_refused(value, message):
    with pytest.raises(InputError, match=r"^scenario: run\.sample_time: ") as refusal:
        Scenario(**scenario(sample_time=value))
    assert message in str(refusal.value)


def test_the_export_has_both_times(tmp_path):
    run(scenario(sample_time="10 ms"), engine="local", out=tmp_path / "run")
    main(["export", str(tmp_path / "run"), "--mat", str(tmp_path / "run.mat")])
    exported = loadmat(tmp_path / "run.mat", squeeze_me=True)
    assert (exported["symbol_time_s"], exported["sample_time_s"]) == approx((4e-6, 0.01))


@pytest.mark.parametrize(
    ("keys", "faults", "round_s"),
    [
        ({"sample_time": "1 ms"}, [], 2e-3),
        ({}, [{"kind": "drop", "target": "header", "attempts": "0-1"}], (3 * 177 + 3) * 4e-6),
    ],
    ids=["sample time", "retries"],
)
def test_doppler_fading_follows_the_emulated_clock(keys, faults, round_s):
    """Clarke's model gives the power gain the autocorrelation J0(2π·f·τ)²."""
    case = scenario({"count": 8}, rounds=150, symbols=2, **keys) | {"faults": faults}
    case |= {
        "channel": {"fading": "rayleigh", "doppler": "100 Hz"},
        "controller": {"power": "1 kW"},
    }
    result = run(case, engine="local")
    assert result.summary["timing"]["emulated_seconds"] == approx(150 * round_s)
    gains = np.reshape([event["gain"] for event in result.events("plant_round")], (150, 8))
    gains -= gains.mean()
    measured = np.mean(gains[1:] * gains[:-1]) / gains.var()
    assert measured == approx(j0(2 * np.pi * 100 * round_s) ** 2, abs=0.1)
