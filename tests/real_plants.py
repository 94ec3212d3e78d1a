"""Discrete plants that between them use all that the paper's plant lacks, for slots of 1 ms.

Their gains are given, for the manual design. `designed` leaves them to another.
"""

TWO_TANKS = {"a": [[1.01, 0.1], [0, 0.9]], "b": [[1, 0.2], [0.1, 0.5]], "r": 0.1}
LAG = {"a": 0.9, "b": 0.5, "disturbance_variance": 0.01}
STEPS = [["0 s", 1], ["9 ms", -0.5], ["70 ms", 2]]


def integrating(y, reference, memory):
    memory[0] += 0.1 * (reference[0] - y[0])
    return memory[0] - 0.5 * y[0]


def tank(x, u):
    return x[0] + 0.1 * (u - 0.5 * x[0] * x[0])


LINEAR = [
    TWO_TANKS
    | {"name": "inputs", "k": [[-0.25, 0], [0, -0.125]], "g": [[200, 25], [-50, 300]]}
    | {"self_control": "predict", "input_limit": [[-0.5, 1], [-2, 0.2]], "late_symbols": "apply"},
    LAG
    | {"name": "pid", "control": {"kp": 0.5, "ki": 100, "kd": 1e-4}, "g": 200, "reference": STEPS}
    | {"c": 1, "measurement_covariance": 1e-3, "input_limit": [-0.2, 0.5], "self_control": "hold"},
    LAG
    | {"name": "slow", "control": {"gain": 0.25}, "g": 100, "sample_time": "4 ms", "dead_time": 1}
    | {"late_symbols": "apply", "self_control": "hold", "initial_state": 0.1, "trip_limit": 0.4},
    {"name": "limited", "a": 1.01, "k": -0.5, "g": 150, "input_limit": 0.4, "trip_limit": 2},
    {"name": "basic", "a": 1.01, "k": -0.5, "g": 150},
]
FILTERED = [
    TWO_TANKS
    | {"name": "filter", "c": [[1, 0], [1, 1]], "measurement_covariance": 0.01, "dead_time": 2}
    | {"k": [[-0.25, 0], [0, -0.125]], "g": 200, "reference": STEPS, "input_limit": 3},
    LAG
    | {"name": "predictor", "dead_time": 3, "k": -0.5, "g": 200, "sample_time": "2 ms"}
    | {"operating_state": 5, "operating_input": 2, "self_control": "hold"},
]
FUNCTIONS = [
    LAG | {"name": "function", "control": integrating, "g": 200, "reference": STEPS},
    {"name": "tank", "dynamics": tank, "operating_state": 2, "operating_input": 2, "g": 200}
    | {"control": {"kp": 1, "ki": 200}, "reference": 2.5, "input_limit": [0, 3.5]},
]


def designed(plant):
    return {key: value for key, value in plant.items() if key not in ("k", "g")}
