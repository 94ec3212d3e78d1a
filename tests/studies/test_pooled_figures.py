import numpy as np
import pytest
from scipy import stats

from wncs.emulator.studies.pooled_figures import ENTRY_KEYS, pool


def entry(round_costs, **changes):
    rounds = len(round_costs)
    figures = {
        "remote_rounds": rounds,
        "cost": float(np.mean(round_costs)) if rounds else None,
        "cost_stderr": stats.sem(round_costs) if rounds > 1 else None,
    }
    return dict.fromkeys(ENTRY_KEYS, 0) | figures | changes


def interval(sample):
    return pytest.approx(stats.ttest_1samp(sample, 0.0).confidence_interval())


def test_independent_rounds_pool_as_if_they_were_one_run():
    costs = np.random.default_rng(1).gamma(20.0, size=30)
    pooled = pool([entry(part) for part in np.split(costs, [0, 1, 12])], independent_rounds=True)
    assert pooled["cost"] == pytest.approx(costs.mean())
    assert (pooled["cost_low"], pooled["cost_high"]) == interval(costs)
    assert pooled["remote_rounds"] == 30


def test_dependent_rounds_count_only_as_whole_runs():
    costs = np.random.default_rng(2).gamma(20.0, size=(5, 8))
    pooled = pool([entry(row) for row in costs], independent_rounds=False)
    assert (pooled["cost_low"], pooled["cost_high"]) == interval(costs.mean(axis=1))
    assert pool([entry(costs[0])], independent_rounds=False)["cost_low"] is None


@pytest.mark.parametrize("trouble", [{"heavy_tails": True}, {"remote_trips": 1}])
@pytest.mark.parametrize("independent_rounds", [True, False])
def test_one_troubled_seed_voids_the_interval(trouble, independent_rounds):
    pooled = pool([entry([1.0, 2.0]), entry([2.0, 3.0], **trouble)], independent_rounds)
    assert pooled["cost"] == 2.0
    assert pooled["cost_low"] is pooled["cost_high"] is pooled["cost_stderr"] is None
