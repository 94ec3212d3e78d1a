"""A selection sees what the controller has heard, and never the plants themselves."""

import numpy as np
import pytest

from wncs.emulator import run

ROUNDS, SYMBOLS = 4, 10
PLANT = {"name": "arm", "a": 0.9, "initial_state": 3.0}


@pytest.fixture
def seen_and_true(tmp_path):
    """For some faults: the state that the selection gets in each round, and x[round, symbol]."""
    log = str(tmp_path / "states")

    def spy(candidates, budget_w):
        with open(log, "a") as file:  # noqa: PTH123
            print(*candidates[0].state.tolist(), file=file)
        return [candidates[0].name]

    def play(*faults, **keys):
        result = run(
            {
                "run": {"rounds": ROUNDS, "symbols": SYMBOLS, "between_rounds": "hold"},
                "controller": {"selection": spy},
                "plants": [PLANT | keys],
                "faults": [{"target": "sensor"} | fault for fault in faults],
            },
            engine="local",
        )
        return np.loadtxt(log)[-ROUNDS:], result.signal("x").reshape(ROUNDS, SYMBOLS)

    return play


@pytest.mark.parametrize("faults", [[], [{"kind": "drop", "symbols": "2-8"}]])
def test_a_sensor_that_works_at_the_end_of_a_round_shows_the_state(seen_and_true, faults):
    seen, x = seen_and_true(*faults)
    assert seen.tolist() == x[:, 0].tolist()


def test_a_dead_sensor_leaves_the_initial_state(seen_and_true):
    seen, x = seen_and_true({"kind": "drop"})
    assert seen.tolist() == [3.0] * ROUNDS
    assert abs(x[-1, 0]) < 2


def test_a_sensor_that_fails_leaves_the_last_sample_heard(seen_and_true):
    seen, x = seen_and_true({"kind": "drop", "symbols": "6-"})
    assert seen[1:].tolist() == x[:-1, 5].tolist()


def test_a_late_sample_is_seen_as_it_was_taken(seen_and_true):
    seen, x = seen_and_true({"kind": "delay", "delay": 3}, late_symbols="apply")
    assert seen[1:].tolist() == x[:-1, SYMBOLS - 1 - 3].tolist()


def test_a_corrupt_sample_is_seen_with_its_error(seen_and_true):
    seen, x = seen_and_true({"kind": "corrupt", "value": 1000.0, "symbols": SYMBOLS - 1})
    assert (abs(seen - x[:, 0])[1:] > 1).all()


def test_a_filter_goes_on_predicting_for_a_dead_sensor(seen_and_true):
    quiet = {"c": 1.0, "measurement_covariance": 0.1, "sense": "output", "a": 0.5}
    seen, x = seen_and_true({"kind": "drop"}, **quiet)
    assert seen[0] == 3.0
    assert abs(seen[1:]).max() < 0.01 < abs(x[1:, 0]).min()
