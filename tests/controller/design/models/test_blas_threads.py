import numpy as np
import scipy.linalg  # noqa: F401 (so that its BLAS is among those that are limited)
from threadpoolctl import threadpool_info, threadpool_limits

from wncs.controller.design import Designer
from wncs.controller.design.models import single_input
from wncs.emulator import Scenario
from wncs.emulator.scenario import resolve


def test_a_design_does_not_depend_on_the_callers_blas_threads():
    random = np.random.default_rng(1)
    a = np.diag([1.05, *np.linspace(0.2, 0.9, 10)]) + 0.01 * random.standard_normal((11, 11))
    settings = resolve(Scenario(plants=[{"a": a, "b": np.ones(11)}]))

    def plan_with(threads):
        single_input._curve.cache_clear()
        with threadpool_limits(threads, user_api="blas"):
            (plan,) = Designer(settings).plan([1e-4])
            blas = [each for each in threadpool_info() if each["user_api"] == "blas"]
            assert all(each["num_threads"] == threads for each in blas)
        return plan

    plan = plan_with(1)
    assert plan.predicted_cost and plan_with(2) == plan
