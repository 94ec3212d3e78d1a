"""Block fading, against the distributions and the autocorrelation it should have."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

from wncs.channel.fading import Fading
from wncs.protocol.settings import ChannelSettings, PlantSettings, RunSettings, Settings

ROUND_S, ROUND_TICKS = 2e-3, 500


def fading(names, seed=1, **channel):
    plants = tuple(PlantSettings(str(name), i) for i, name in enumerate(names))
    return Fading(Settings(plants, RunSettings(seed), channel=ChannelSettings(**channel)))


def at_round(fading, index):
    return fading.coefficients(index, index * ROUND_TICKS)


@pytest.mark.parametrize(
    ("channel", "gain"),
    [({}, 1e-4), ({"antennas": 4}, 4e-4), ({"fading": "fast"}, 1e-4), ({"doppler_hz": 9}, 1e-4)],
)
def test_constant_coefficients(channel, gain):
    one = fading("a", **channel)
    assert (at_round(one, 7)[0] ** 2, one.mean_gains()[0]) == pytest.approx((gain, gain))


@pytest.mark.parametrize("doppler_hz", [None, 10.0])
@pytest.mark.parametrize(("k_factor", "antennas"), [(0, 1), (0, 3), (4, 1), (2, 2)])
def test_gains_are_noncentral_chi_square(k_factor, antennas, doppler_hz):
    kind = "rician" if k_factor else "rayleigh"
    many = fading(
        range(5000), fading=kind, k_factor=k_factor, antennas=antennas, doppler_hz=doppler_hz
    )
    gains = np.concatenate([at_round(many, at) ** 2 for at in (0, 10**4, 10**7)])
    law = stats.ncx2(2 * antennas, 2 * k_factor * antennas, scale=0.5e-4 / (1 + k_factor))
    assert stats.kstest(gains, law.cdf).statistic < 0.015
    assert (gains.mean(), many.mean_gains()[0]) == pytest.approx((law.mean(),) * 2, rel=0.03)
    assert gains.var() / law.var() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("doppler_hz", [None, 10.0])
def test_autocorrelation_of_the_gain_is_j0_squared(doppler_hz):
    few = fading(range(16), fading="rayleigh", doppler_hz=doppler_hz)
    gains = np.array([at_round(few, 3 * at) ** 2 for at in range(3000)]) / 1e-4 - 1
    lags = np.arange(1, 40)
    measured = [np.mean(gains[lag:] * gains[:-lag]) / gains.var() for lag in lags]
    expected = j0(2 * np.pi * doppler_hz * ROUND_S * 3 * lags) ** 2 if doppler_hz else 0 * lags
    assert measured == pytest.approx(expected, abs=0.04)
    assert abs(np.corrcoef(gains.T) - np.eye(16)).max() < 0.25


@pytest.mark.parametrize("doppler_hz", [None, 10.0])
@pytest.mark.parametrize("antennas", [1, 9])
def test_a_plant_fades_alike_whoever_else_is_there(doppler_hz, antennas):
    channel = {"fading": "rayleigh", "doppler_hz": doppler_hz, "antennas": antennas}
    crowd = fading([*range(5001), "arm", "belt"], **channel)
    at_round(crowd, 90)
    alone = at_round(fading(["arm"], **channel), 3)[0]
    assert at_round(crowd, 3)[5001] == alone
    assert at_round(fading(["arm"], seed=2, **channel), 3)[0] != alone


def test_a_trace_repeats():
    played = fading("ab", fading="trace", trace=np.array([[4, 0], [16, 1]], "<f8").tobytes())
    assert [list(at_round(played, at)) for at in range(3)] == [[2, 0], [4, 1], [2, 0]]
    assert list(played.mean_gains()) == [10, 0.5]
