"""Plants with several inputs, outputs and dead times, and their designs at an SNR."""

import numpy as np
from scipy.linalg import expm

from wncs.controller.design import Designer
from wncs.protocol.choices import Sense
from wncs.protocol.settings import (
    ControllerSettings,
    LinearControl,
    PlantSettings,
    RunSettings,
    Settings,
)

NOISE = 1e-7
GAIN = 1e-4
WATTS_PER_SNR = NOISE / GAIN


def flat(matrix):
    return tuple(np.ravel(matrix).astype(float).tolist())


def square(value, size):
    return value * np.eye(size) if np.ndim(value) == 0 else np.array(value, float)


def plant(a, b, q=1.0, r=0.0, w=0.1, c=None, vn=0.0, x0=None, name="p", **others):
    a = np.atleast_2d(a)
    n = len(a)
    b = np.reshape(b, (n, -1))
    m = b.shape[1]
    if c is not None:
        noise = square(vn, len(np.atleast_2d(c)))
        others |= {"c": flat(c), "measurement_covariance": flat(noise), "sense": Sense.OUTPUT}
    r = flat(square(r, m)) if m > 1 else float(r)
    start = flat(np.zeros(n) if x0 is None else x0)
    matrices = flat(a), flat(b), flat(square(q, n)), r, flat(square(w, n)), start
    return PlantSettings(name, 0, *matrices, inputs=m, **others)


def designer(plants, snr, symbols=500, **controller):
    controller = ControllerSettings(snr * WATTS_PER_SNR, **controller)
    return Designer(Settings(tuple(plants), RunSettings(symbols=symbols), controller))


def designed(p, snr, **others):
    return designer([p], snr, **others).plan([GAIN])[0]


def least_snr(p, **others):
    least_w = designer([p], 1.0, **others).least_powers_w([GAIN])[0]
    return least_w and least_w / WATTS_PER_SNR


def gains_of(p, given):
    """L and N: the plant gets u = −L·x̂ and noise of covariance N."""
    g = np.reshape(given.g, (p.inputs, p.inputs))
    return -(GAIN**0.5) * g @ np.reshape(given.k, (p.inputs, -1)), NOISE * g @ g.T


def sampled(a, b, step_s):
    n = len(a)
    b = np.reshape(b, (n, -1))
    held = expm(np.vstack([np.hstack([a, b]), np.zeros((b.shape[1], n + b.shape[1]))]) * step_s)
    return held[:n, :n], held[:n, n:]


REACTOR = sampled(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    0.1,
)
REACTOR_OUTPUTS = {"c": [[1, 0, 1, -1], [0, 1, 0, 0]], "vn": 0.01}


def reactor(**others):
    return plant(*REACTOR, **{"r": 1.0, "w": 0.01} | others)


def small(**others):
    return plant([[1.5, 1], [0, 1.2]], np.eye(2), r=0.1, **others)


def lagged(**others):
    return plant([[1.5, 1], [0, 0.5]], [0, 1], r=0.1, c=[1, 0], vn=0.01, **others)


def static_gain(gain):
    """A user's u = −gain·x, on a plant with no reference."""
    gain = np.atleast_2d(gain)
    d = np.hstack([-gain, np.zeros(gain.shape)])
    return LinearControl(0, (), (), (), flat(d), (0.0,) * d.shape[1])
