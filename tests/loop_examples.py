"""TrueTime's servo, Walsh and Ye's batch reactor, and the Michigan tutorials' pendulum."""

from wncs.emulator import run

SERVO = {
    "name": "servo",
    "continuous": True,
    "num": [1000],
    "den": [1, 1, 0],
    "reference": 1,
    "control": {
        "kp": 0.96,
        "ki": 8.0,
        "kd": 0.047,
        "derivative_filter": "4.9 ms",
        "setpoint_weight": 0.5,
    },
}
REACTOR = {
    "name": "reactor",
    "continuous": True,
    "a": [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    "b": [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    "c": [[1, 0, 1, -1], [0, 1, 0, 0]],
    "r": 0.01,
    "disturbance_variance": 1e-4,
    "measurement_covariance": 1e-6,
}
PENDULUM = {
    "name": "pendulum",
    "continuous": True,
    "a": [[0, 1, 0, 0], [0, -0.1818, 2.673, 0], [0, 0, 0, 1], [0, -0.4545, 31.18, 0]],
    "b": [0, 1.818, 0, 4.545],
    "control": {"gain": [-61.99334, -33.50397, 95.05973, 18.83002]},
    "initial_state": [0, 0, 0.1, 0],
    "input_limit": 25,
}


def loop_scenario(*plants, power="30 dBm", faults=(), **run_keys):
    return {
        "run": {"rounds": 3, "symbols": 200, "sample_time": "6 ms"} | run_keys,
        "controller": {"power": power},
        "plants": list(plants),
        "faults": list(faults),
    }


def ran_loops(*plants, out=None, **keys):
    return run(loop_scenario(*plants, **keys), out=out, engine="local")
