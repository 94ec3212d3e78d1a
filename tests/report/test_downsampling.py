"""What is left out of a large report, against plain slow versions of the same."""

import numpy as np
import pytest
from report.pages import ARM, BELT, CART, ran, written

from wncs.emulator.report import states
from wncs.emulator.report.marks import marks
from wncs.emulator.results import stores
from wncs.emulator.results.events import Firings, plain


@pytest.mark.parametrize("step", [1, 7, 64, 1000])
def test_envelopes_and_peaks_do_not_depend_on_the_blocks(monkeypatch, step):
    monkeypatch.setattr(states, "VALUES_IN_A_BLOCK", 50)
    result = ran(ARM, CART)
    scan, x = states.States(result), result.signal("x").reshape(600, 3)
    low, high = scan.envelope([2, 0], step)
    bins = [x[start : start + step, [2, 0]] for start in range(0, 600, step)]
    np.testing.assert_array_equal(low.T, [each.min(axis=0) for each in bins])
    np.testing.assert_array_equal(high.T, [each.max(axis=0) for each in bins])
    position, state = divmod(np.abs(x[:, 1:]).argmax(), 2)
    rms = np.sqrt(np.mean(x[:, 1 + state] ** 2))
    assert scan.peaks[1][:4] == (x[position, 1 + state], position, state, pytest.approx(rms))


def test_events_read_in_bulk_are_the_same_events(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "_CHUNK_BYTES", 3000)
    name = '{"event":"fault",,"symbol":1}'
    faults = [{"kind": "jam", "probability": 0.3, "power": "-60 dBm"}, {"kind": "duplicate"}]
    result = ran({**ARM, "name": name}, BELT, out=tmp_path / "run", faults=faults)
    bulk, spread = list(result._events_in_bulk()), []
    for event in bulk:
        spread += map(event.at, event.symbols) if isinstance(event, Firings) else [event]
    assert list(map(plain, spread)) == result.events()
    assert len(bulk) < len(spread) / 4


def test_crowded_marks_are_counted_and_a_lone_one_is_kept():
    merged = marks([*range(5000), 100_099], 1000, most=20)
    assert len(merged) <= 20
    assert sum(count for *_, count in merged) == 5001
    assert merged[-1] == [99, 999, 1]


@pytest.mark.slow
def test_long_names_on_many_troubled_plants_stay_within_the_size(tmp_path):
    plants = {**BELT, "name": "<" * 90, "count": 1500}
    fault = {"kind": "drop", "target": "payload", "probability": 0.2}
    tables = {"header": {"link": "ideal"}, "controller": {"power": "50 W"}, "faults": [fault]}
    result = ran(plants, out=tmp_path / "run", rounds=2, symbols=200, **tables)
    assert written(tmp_path, result, result).stat().st_size < 10e6
