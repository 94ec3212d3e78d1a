import numpy as np
import pytest

from wncs.emulator.studies.grids import read_axis, read_seeds
from wncs.emulator.support.errors import InputError


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0 dBm to 20 dBm step 10 dB", ["0 dBm", "10 dBm", "20 dBm"]),
        ("0 to 20dBm in steps of 10", ["0 dBm", "10 dBm", "20 dBm"]),
        ("−40 dB TO −50 dB by 5", ["-40 dB", "-45 dB", "-50 dB"]),
        ("2 µs to 4 us", ["2 us", "3 us", "4 us"]),
        ("0.1 to 0.4 step 0.1", [0.1, 0.2, 0.3, 0.4]),
        ("1 to 10 step 4", [1, 5, 9]),
        ("1.1 to 1.5 in 3 points", [1.1, 1.3, 1.5]),
        ("1e-5 to 1e-3 in 3 log points", [1e-5, 1e-4, 1e-3]),
        ("0:5:20 dBm", ["0 dBm", "5 dBm", "10 dBm", "15 dBm", "20 dBm"]),
        ("0 dBm : 10 dB : 25 dBm", ["0 dBm", "10 dBm", "20 dBm"]),
        ("[−40:−5:−50] dB", ["-40 dB", "-45 dB", "-50 dB"]),
        ("[.1:.1:.3]", [0.1, 0.2, 0.3]),
        ("1e-3:1e-3:2e-3", [0.001, 0.002]),
        ("1:3, 10", [1, 2, 3, 10]),
        ("1 to 3, 10,", [1, 2, 3, 10]),
        ("static, rayleigh", ["static", "rayleigh"]),
        ("bch(7,4),bch(15,11)", ["bch(7,4)", "bch(15,11)"]),
        ('["10 dBm", "1 W"]', ["10 dBm", "1 W"]),
        ("[1, 0], [0, 1]", [[1, 0], [0, 1]]),
        ('"a, b", "1 to 3"', ["a, b", "1 to 3"]),
        ("true,false", [True, False]),
        ("2-5,7-9", ["2-5", "7-9"]),
        ("laws.py:gentle,laws.py:firm", ["laws.py:gentle", "laws.py:firm"]),
    ],
)
def test_values_are_read_as_people_write_them(text, values):
    assert list(read_axis("key", text).values) == values


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("", "no values"),
        ("0:20:5 dBm", "start:step:stop"),
        ("20:5:0", "does not lead from 20 to 0"),
        ("0:-5:20", "does not lead from 0 to 20"),
        ("0:0:20", "needs a step"),
        ("0:1:2:3", "not a range"),
        ("1 mW:1:3 W", "mixes units"),
        ("1..5", "step 2 dB"),
        ("0 to 1 step 0", "needs a step"),
        ("1.1 to 1.5", "needs a step"),
        ("0 to 1 step x", "not a range"),
        ("1 mW to 1 W step 100 mW", "mixes units"),
        ("1 mW to 9 mW step 3 dB", "mixes units"),
        ("1, 2, 3 dB", "only some values have a unit"),
        ("0 to 1 in 5 log points", "cannot reach"),
        ("0 to 1 in 1 points", "at least 2"),
        ("0 to 1e99 step 1e-99", "over 100,000"),
        ("10 dBm, 10.0dBm", "twice"),
        (range(10**12), "over 100,000"),
        (1.5, "put it in a list"),
    ],
)
def test_unclear_values_are_refused(given, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        read_axis("key", given)


def test_a_table_holds_numbers_apart_from_their_units():
    assert read_axis("key", "-5 dBm, 0.5 W").cells() == [(-5, "dBm"), (0.5, "W")]
    assert read_axis("key", "16qam").cells() == [("16qam", "")]
    assert read_axis("key", np.array([1.5])).cells() == [(1.5, "")]
    assert read_axis("key", [None, abs, [1, 2]]).labels() == ["default", "abs", "[1, 2]"]


def test_seeds_are_counted_or_listed():
    assert read_seeds(3, first=7) == read_seeds("3", first=7) == (7, 8, 9)
    assert read_seeds("0,2-4", first=7) == (0, 2, 3, 4)
    assert read_seeds(np.arange(2), first=7) == (0, 1)
    for bad in (0, "-1", "1.5,2", [1, 1], "many", True):
        with pytest.raises(InputError, match="seeds"):
            read_seeds(bad, first=1)
