"""A plant from python-control: a steel ball held under an electromagnet.

Needs python-control (pip install control). Then: python examples/maglev.py
"""

import control

from wncs.emulator import Scenario, design, run

GRAVITY = 9.81
GAP_M = 0.01  # between the magnet and the ball, at the operating point
CURRENT_A = 1.0  # which holds the ball there

# The states are the ball's drop in mm and its speed in mm/s. The input is extra current in mA.
ball = control.ss([[0, 1], [2 * GRAVITY / GAP_M, 0]], [[0], [-2 * GRAVITY / CURRENT_A]], [1, 0], 0)

scenario = Scenario(
    run={"rounds": 5, "symbols": 1000, "sample_time": "1 ms", "between_rounds": "hold"},
    controller={"power": "10 dBm"},
    plants=[
        {
            "name": "ball",
            "system": ball,  # continuous, so it is sampled at the symbol time
            "disturbance_covariance": [0, 100],  # a random force; a second's worth, for each state
            "q": [1, 1e-4],  # the cost is x'·q·x + r·u²
            "r": 1e-5,
        }
    ],
)

if __name__ == "__main__":
    planned = design(scenario).plant("ball")
    print(f"K = {planned.k}, G = {planned.g:.5g}")

    result = run(scenario)  # out="FOLDER" would also record it, for wncs report
    drop_mm = result.trace("ball").x[:, :, 0]
    print(f"cost: {result.plant('ball')['cost']:.4g}, predicted {planned.predicted_cost:.4g}")
    print(f"the ball stayed within {abs(drop_mm).max():.2f} mm of its place")
