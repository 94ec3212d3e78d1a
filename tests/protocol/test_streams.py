"""The keyed random streams: their distribution, their independence, and access in any order."""

import numpy as np
import pytest
from scipy import stats

from wncs.emulator.runtime.compiled_noise import compiled_fill
from wncs.protocol import streams
from wncs.protocol.streams import gaussians, stream_keys, subkeys, uniforms

COUNT = 200_000
KEY = stream_keys(1, ["arm"], "noise")


def test_the_bits_are_those_of_splitmix64():
    bits = streams.random_bits(np.zeros(1, np.uint64), np.arange(3, dtype=np.uint64))
    assert bits.tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_the_logarithm_equals_the_library_one():
    values = np.geomspace(2.0**-41, 1.0, 10_001)
    np.testing.assert_allclose(streams.natural_log(values), np.log(values), rtol=0, atol=1e-13)


@pytest.mark.parametrize(("draw", "law"), [(gaussians, "norm"), (uniforms, "uniform")])
def test_samples_follow_their_law_along_a_stream_and_across_rounds(draw, law):
    assert stats.kstest(draw(KEY, 0, COUNT)[0], law).pvalue > 1e-3
    rounds = np.concatenate([subkeys(KEY, index) for index in range(5_000)])
    assert stats.kstest(draw(rounds, 0, 1)[:, 0], law).pvalue > 1e-3


def test_gaussians_have_the_right_variance_and_tails():
    samples = gaussians(KEY, 0, 10 * COUNT)[0]
    assert samples.var() == pytest.approx(1.0, abs=4 * np.sqrt(2 / len(samples)))
    for side in (samples, -samples):
        for deviations in (2, 3, 4):
            beyond = int((side > deviations).sum())
            assert stats.binomtest(beyond, len(samples), stats.norm.sf(deviations)).pvalue > 1e-3


def test_no_stream_is_correlated_with_another_or_with_its_own_past():
    keys = [
        KEY,
        stream_keys(2, ["arm"], "noise"),
        stream_keys(1, ["arn"], "noise"),
        stream_keys(1, ["arm"], "disturbance"),
        subkeys(KEY, 0),
        subkeys(KEY, 1),
    ]
    rows = np.vstack([gaussians(key, lag, COUNT) for key in keys for lag in (0, 1, 2)])
    for signal in (rows, rows * rows):
        assert abs(np.corrcoef(signal) - np.eye(len(rows))).max() < 4.5 / np.sqrt(COUNT)


@pytest.mark.parametrize("draw", [gaussians, uniforms])
def test_a_sample_depends_on_neither_its_block_nor_its_neighbours(draw):
    whole = draw(stream_keys(1, ["belt", "arm"], "noise"), -50, 20_000)[1]
    pieces = [draw(KEY, -50, 51), draw(KEY, 1, 9_000), draw(KEY, 9_001, 10_949)]
    np.testing.assert_array_equal(np.hstack(pieces)[0], whole)


@pytest.mark.parametrize("start", [0, 1, -7, -8, 1 << 40])
@pytest.mark.parametrize("count", [1, 2, 65, 16_385, 20_000])
def test_compiled_samples_have_the_bits_of_numpys_wherever_a_block_starts(start, count):
    keys = streams.stream_keys(1, "ab", "noise")
    whole = streams.gaussians(keys, start - 3, count + 3)[:, 3:]
    np.testing.assert_array_equal(streams.gaussians(keys, start, count), whole)
    np.testing.assert_array_equal(streams.gaussians(keys, start, count, compiled_fill()), whole)


def test_the_two_samples_of_a_pair_are_independent():
    even, odd = streams.gaussians(streams.stream_keys(1, "a", "noise"), 0, 400_000).reshape(-1, 2).T
    angles = np.arctan2(odd, even)
    assert stats.kstest(angles, stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001
    assert stats.kstest(even**2 + odd**2, stats.chi2(2).cdf).pvalue > 0.001
    assert abs(np.corrcoef(even**2, odd**2)[0, 1]) < 0.01
