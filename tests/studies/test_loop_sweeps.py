import numpy as np
import pytest
from loop_examples import SERVO, loop_scenario

from wncs.emulator import sweep


@pytest.mark.slow
def test_a_sweep_varies_a_dead_time_and_a_controllers_gain():
    vary = {"plants.servo.dead_time": "0:6:12 ms", "plants.servo.control.kp": [0.5, 1]}
    result = sweep(loop_scenario(SERVO), vary, workers=1)
    cost = result["cost"][..., 0].filled(np.nan)
    assert (np.diff(cost, axis=0) > 0).all()
    assert (cost[:, 1] < cost[:, 0]).all()
    np.testing.assert_allclose(cost, result["predicted_cost"][..., 0], rtol=0.02)
    assert result.warnings == []
