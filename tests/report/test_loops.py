"""Verdicts and comparisons of plants with references, limits and several inputs."""

import pytest
from loop_examples import PENDULUM, REACTOR, SERVO, ran_loops
from report.pages import Opening, written


def test_a_transient_is_no_spike_and_a_card_gives_the_step(tmp_path):
    result = ran_loops(SERVO, PENDULUM | {"input_limit": 6}, rounds=2, symbols=3000)
    page = Opening(tmp_path, result)
    assert page.headline == "Both plants held."
    [step] = result.step_responses("servo")
    assert f"overshoot {step['overshoot_percent']:.1f}%, settles in" in page.card("servo")
    # The channel's noise takes about half of the clipped commands just below the limit.
    share = (abs(result.trace("pendulum").u) > 5.9).mean()
    assert f"at its limit in {share:.2%}" in page.card("pendulum")


def test_a_loop_that_cannot_follow_is_in_trouble(tmp_path):
    page = Opening(tmp_path, ran_loops(SERVO | {"input_limit": 1e-4}))
    assert page.headline == "servo held, with trouble."
    assert "does not settle · saturates" in page.card("servo")


def test_runs_part_at_the_output_that_differs(tmp_path):
    noises = ([1e-6, 1e-6], [1e-6, 2e-6])
    runs = [ran_loops(REACTOR | {"measurement_covariance": noise}) for noise in noises]
    page = Opening(tmp_path, *runs)
    values = [repr(float(each.trace("reactor").y[0, 0, 1])) for each in runs]
    assert page.all("dd") == ["reactor", "y[1]", *values]


@pytest.mark.slow
def test_a_thousand_loops_stay_within_the_size(tmp_path):
    steps = [[f"{12 * i} ms", [i % 2, 0]] for i in range(20)]
    plants = REACTOR | {"count": 1000, "reference": steps, "input_limit": 3}
    result = ran_loops(plants, out=tmp_path / "run", power="1000 W", rounds=2)
    assert written(tmp_path, result).stat().st_size < 10e6
