"""Stability, heavy tails and the cost under declared losses, against formulas and the engine."""

import functools

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq
from scipy.stats import halfnorm

from wncs.emulator import design, load_run, run
from wncs.emulator.cli import main
from wncs.emulator.results.losses.jump_linear import Chain, Jump, growth

SCALAR = {"a": 1.2}
PAIR = {"a": [[1.2, 1], [0, 0.9]], "b": [0, 1], "r": 1}
SENSED = PAIR | {"c": [1, 0], "measurement_covariance": 0.5}
SINOPOLI = {
    "a": [[1.25, 1, 0], [0, 0.9, 7], [0, 0, 0.6]],
    "b": np.eye(3),
    "c": [1, 0, 2],
    "q": np.eye(3),
    "disturbance_covariance": 20 * np.eye(3),
    "measurement_covariance": 2.5,
    "trip_limit": 1e30,
}


def drop(probability, target="payload", **more):
    return {"kind": "drop", "target": target, "probability": probability, **more}


def scenario(plant, *faults, rounds=3, symbols=200, **tables):
    timing = {"rounds": rounds, "symbols": symbols, "trace": False} | tables.pop("run", {})
    return {"plants": [plant], "faults": list(faults), "run": timing, **tables}


def played(*arguments, **keys):
    """The first plant's figures, and the warnings but that of the power, which any loss raises."""
    summary = run(scenario(*arguments, **keys), engine="local").summary
    return summary["plants"][0], [text for text in summary["warnings"] if "mean power" not in text]


def tails(*arguments, **keys):
    figures, _ = played(*arguments, **keys)
    assert (figures["cost_stderr"] is None) == figures["heavy_tails"]
    return (
        "infinite" if figures["infinite_cost"] else "heavy" if figures["heavy_tails"] else "light"
    )


def test_an_infinite_cost_is_said_to_be_so_and_has_no_interval(tmp_path, capsys):
    path = tmp_path / "lossy.toml"
    path.write_text(
        'plants = [{a = 1.2}]\nfaults = [{kind = "drop", target = "payload", probability = 0.75}]\n'
    )
    assert main(["run", str(path), "--engine", "local", "--out", str(tmp_path / "run")]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "its cost is infinite" in said and "drop-1" in said and "±" not in said

    assert main(["report", str(tmp_path / "run")]) == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert "did not hold" in page and "at this loss its cost is infinite" in page

    (tmp_path / "run" / "summary.json").unlink()  # as after a kill
    figures = load_run(tmp_path / "run").summary["plants"][0]
    assert figures["infinite_cost"] and figures["cost_stderr"] is None
    assert any("infinite" in text for text in design(path).warnings)


def test_heavy_tails_come_with_the_cost_that_the_run_cannot_show():
    figures, (warning,) = played(SCALAR, drop(0.65), symbols=2000)
    assert figures["predicted_cost_with_loss"] == pytest.approx(1.572, abs=5e-4)
    assert figures["heavy_tails"] and not figures["infinite_cost"]
    assert "heavy tails" in warning and "1.572" in warning


def test_a_loss_that_the_loop_bears_keeps_its_interval_and_gets_no_warning():
    figures, warnings = played(SCALAR, drop(0.3))
    assert figures["cost_stderr"] and not figures["heavy_tails"] and not warnings
    assert played(SCALAR)[0]["predicted_cost_with_loss"] is None


@pytest.mark.parametrize(
    ("plant", "faults", "expected"),
    [
        (SCALAR, [drop(0.48)], "light"),  # 1/a⁴ is 0.482, and 1/a² is 0.694
        (SCALAR, [drop(0.485)], "heavy"),
        (SCALAR, [drop(0.69)], "heavy"),
        (SCALAR, [drop(0.70)], "infinite"),
        (SCALAR, [drop(0.75, "sensor")], "infinite"),
        (SCALAR, [drop(0.5), drop(0.5, "sensor")], "infinite"),
        (SCALAR, [{"kind": "delay", "target": "payload", "probability": 0.75}], "infinite"),
        (SCALAR, [{"kind": "silent", "node": "plant", "probability": 0.75}], "infinite"),
        (SCALAR, [{"kind": "fade", "target": "payload", "probability": 0.75}], "infinite"),
        (SCALAR, [{"kind": "jam", "target": "payload", "probability": 0.75}], "light"),
        ({"a": 0.9}, [drop(0.8)], "light"),
        # A burst goes on with the chance 1 − 1/burst, however rare it is.
        (SCALAR, [drop(0.01, burst=1.9)], "light"),
        (SCALAR, [drop(0.01, burst=2)], "heavy"),
        (SCALAR, [drop(0.01, burst=3.2)], "heavy"),
        (SCALAR, [drop(0.01, burst=3.4)], "infinite"),
        (SCALAR | {"sample_time": "40 us"}, [drop(0.01, burst=3.4)], "light"),
        # Held commands overshoot, even on a plant that is stable by itself.
        (SCALAR | {"self_control": "hold"}, [drop(0.48)], "infinite"),
        ({"a": 0.99, "self_control": "hold"}, [drop(0.8)], "infinite"),
        ({"a": 0.99, "self_control": "hold", "input_limit": 1}, [drop(0.8)], "light"),
        (PAIR, [drop(0.6)], "infinite"),
        (PAIR, [drop(0.1)], "light"),
        # Losses add up only where they act together, and a short outage ends.
        (SCALAR, [drop(0.4, rounds=0), drop(0.4, rounds="1-")], "light"),
        (SCALAR, [drop(0.4, rounds="0-1"), drop(0.4, rounds="1-")], "heavy"),
        (SCALAR, [drop(0.75, symbols="20-")], "infinite"),
        (SCALAR, [drop(0.75, symbols="20-25")], "light"),
        ({"a": 1.01}, [drop(1, symbols="20-")], "light"),
    ],
)
def test_the_tails_under_a_loss(plant, faults, expected):
    assert tails(plant, *faults) == expected


def test_a_loss_in_a_small_part_of_a_long_round_only_voids_the_interval():
    assert tails(SCALAR, drop(0.75, symbols="100-299"), symbols=2000) == "heavy"


def test_a_loss_spares_the_plants_that_it_does_not_select():
    both = scenario(SCALAR, drop(0.75, plant="plant-2")) | {"plants": [SCALAR, SCALAR]}
    plants = run(both, engine="local").summary["plants"]
    assert [plant["infinite_cost"] for plant in plants] == [False, True]


def test_a_wait_for_a_slot_adds_to_the_growth():
    """Each turn is lost with p, and the square grows by a⁶ to the next: 1/a⁶ is 0.335."""
    three, in_turn = SCALAR | {"count": 3}, {"slots": 1}
    assert tails(three, drop(0.1), controller=in_turn) == "light"
    assert tails(three, drop(0.3), controller=in_turn) == "heavy"
    assert tails(three, drop(0.34), controller=in_turn) == "infinite"
    assert tails(three, drop(0.34)) == "light"


def test_fast_fading_and_a_loss_add_up_in_the_fourth_moment():
    plant, fast = {"a": 1.05}, {"fading": "fast"}
    given = design(scenario(plant, channel=fast)).plants[0]
    loop = given.g * given.k * given.power_gain**0.5
    arrived = halfnorm.expect(lambda h: (1.05 + loop * h) ** 4)
    edge = (1 - arrived) / (1.05**4 - arrived)
    assert tails(plant, drop(edge - 0.005), channel=fast) == "light"
    assert tails(plant, drop(edge + 0.005), channel=fast) == "heavy"


def test_a_word_is_lost_with_any_of_its_symbols():
    coded = {"design": "coded"}  # two symbols a word: (1 − (1−p)²)·a⁴ is 1 at p = 0.28
    assert tails(SCALAR, drop(0.27), controller=coded) == "heavy"
    assert tails(SCALAR, drop(0.29), controller=coded) == "infinite"


@pytest.mark.parametrize(
    ("plant", "faults", "tables"),
    [
        (SCALAR, [drop(0.2, burst=1.4), drop(0.05, "sensor")], {}),
        ({"a": 1.05, "self_control": "hold"}, [drop(0.1)], {}),
        ({"a": 1.05, "self_control": "predict", "r": 5}, [drop(0.4)], {}),
        ({"a": 1.05, "r": 5}, [{"kind": "stuck", "probability": 0.3}], {}),
        ({"a": 1.05}, [drop(0.3)], {"channel": {"fading": "fast"}}),
        (SCALAR, [{"kind": "fade", "target": "payload", "probability": 0.5, "depth": "6 dB"}], {}),
        (PAIR, [drop(0.1)], {}),
        (SENSED, [drop(0.05), drop(0.08, "sensor")], {}),
        ({"a": 1.05, "dead_time": "8 us"}, [drop(0.15), drop(0.1, "sensor")], {}),
        (
            {"a": 1.05, "dead_time": "4 us", "self_control": "hold", "r": 3},
            [drop(0.3, "sensor")],
            {},
        ),
        ({"a": 1.05, "dead_time": "4 us", "predictor": False}, [drop(0.3)], {}),
        ({"a": 1.02, "control": {"kp": 0.4, "ki": 2e4}}, [drop(0.2), drop(0.3, "sensor")], {}),
        (PAIR | {"b": np.eye(2)}, [drop(0.15)], {"controller": {"power": "13 dBm"}}),
    ],
)
def test_the_cost_under_a_loss_is_what_a_long_run_measures(plant, faults, tables):
    figures, _ = played(plant, *faults, rounds=20, symbols=10_000, **tables)
    cost, error = figures["cost"], figures["cost_stderr"]
    assert error < 0.015 * cost and abs(figures["predicted_cost_with_loss"] - cost) < 4 * error
    assert abs(figures["predicted_cost"] - cost) > 8 * error


def test_no_cost_is_given_that_leaves_something_out():
    jam = {"kind": "jam", "target": "payload"}
    for figures, _ in (
        played(SCALAR, drop(0.3), jam),
        played(SCALAR, drop(0.3, rounds=1)),
        played(SCALAR | {"input_limit": 5}, drop(0.3)),
        played(SCALAR, drop(0.3), channel={"fading": "rayleigh"}),
    ):
        assert figures["predicted_cost_with_loss"] is None


def test_the_constant_gain_of_sinopolis_filter_fails_where_its_error_grows_in_the_mean():
    a, c = np.array(SINOPOLI["a"]), np.array([SINOPOLI["c"]])
    error = solve_discrete_are(a.T, c.T, 20 * np.eye(3), [[2.5]])
    corrected = a - a @ error @ c.T @ c / (c @ error @ c.T + 2.5)

    def excess(loss):
        moves = loss * np.kron(a, a) + (1 - loss) * np.kron(corrected, corrected)
        return abs(np.linalg.eigvals(moves)).max() - 1

    ample = {"controller": {"power": "70 dBm"}}
    figures, warnings = played(SINOPOLI, drop(0.3, "sensor"), **ample)
    (warning,) = [text for text in warnings if "infinite" in text]
    assert figures["infinite_cost"] and "constant gain" in warning
    assert f"{brentq(excess, 0, 0.5):.1%}" in warning

    figures, warnings = played(SINOPOLI, drop(0.1, "sensor"), **ample)
    assert figures["predicted_cost_with_loss"] == pytest.approx(9350, rel=5e-3)
    assert not any("constant gain" in text for text in warnings)
    # Neither lost commands, nor a loss that no filter would bear, are the constant gain's doing.
    for fault in (drop(0.6), drop(0.7, "sensor")):
        figures, warnings = played(SINOPOLI, fault, symbols=30, **ample)
        assert figures["infinite_cost"] and not any("constant gain" in text for text in warnings)


@pytest.mark.parametrize("order", [2, 4])
def test_the_growth_of_a_moment_is_that_of_the_kronecker_powers(order):
    steps = np.random.default_rng(1).standard_normal((2, 3, 3))
    transitions = np.array([[0.9, 0.1], [0.5, 0.5]])
    powers = [functools.reduce(np.kron, [step] * order) for step in steps]
    whole = np.block([[transitions[i, j] * powers[i] for i in range(2)] for j in range(2)])
    jumps = [Jump(np.eye(2)[i], steps[i], np.eye(3)) for i in range(2)]
    found = growth(Chain(transitions, np.array([5, 1]) / 6), jumps, order)
    assert found == pytest.approx(abs(np.linalg.eigvals(whole)).max())
