"""The arithmetic of the timing figures, on times that the tests make up."""

import numpy as np
import pytest

from wncs.emulator.stations.lanes import Buffers
from wncs.emulator.stations.rounds import Order
from wncs.emulator.timing.figures import TimingFigures
from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.stopwatch import ORIGIN, Stopwatch
from wncs.protocol import wire

PERIOD_NS, LOOP_NS = 4000, 1000


def test_quantiles_are_within_a_percent_of_numpys():
    durations_ns = np.random.default_rng(1).lognormal(10, 1.5, 200_000)
    histogram = Histogram()
    for part in np.split(durations_ns, 4):
        (each := Histogram()).add(part)
        histogram.merge(each.packed())
    expected_us = np.quantile(durations_ns, [0.5, 0.99, 0.999, 1]) / 1e3
    assert list(histogram.figures_us().values()) == pytest.approx(expected_us, rel=0.01)
    assert sum(count for _, count in histogram.bars_us()) == len(durations_ns)


def stalled_round(role="controller", block=100):
    """Slot 10 stalls for 30 µs, and each loop after it gains 3 µs on the schedule."""
    stopwatch = Stopwatch([role])
    stopwatch.period_ns = PERIOD_NS
    watch, now_ns = stopwatch.open_round(Order(0, 0, 100, (0,))), 0
    for first in range(0, 100, block):
        times = watch.slot_times(first, block, Buffers())
        watch.enter(times, 0)
        times.schedule[ORIGIN] = 0
        for t in range(block if role == "controller" else 0):
            times.began[t] = max(now_ns, (first + t) * PERIOD_NS)
            times.ended[t] = now_ns = times.began[t] + LOOP_NS + 30_000 * (first + t == 10)
        watch.leave(times)
        if role == "controller":
            watch.measure(times)
    return watch.report()


@pytest.mark.parametrize("block", [100, 4])
def test_a_stall_counts_against_every_slot_that_it_makes_late(block):
    report = stalled_round(block=block)
    assert (report["late_slots"], report["longest_late_run"]) == (9, 9)  # by 27, 24 … 3 µs
    assert Histogram().merge(report["histograms"]["lateness"]).worst_ns == 27_000


@pytest.mark.parametrize(("plant_clock", "has_shares"), [("here", True), ("there", False)])
def test_no_figure_subtracts_one_hosts_clock_from_anothers(plant_clock, has_shares):
    timings = {role: stalled_round(role) for role in wire.ROLES}
    for place, role in enumerate(wire.ROLES[1:], 1):
        timings[role]["stamps_ns"][place] = timings["controller"]["stamps_ns"][0] + 100 * place
    sent = wire.unpack(wire.pack(wire.Message("report", "coordinator", body=timings))).body
    reports = {(role, 0): {"timing": timing} for role, timing in sent.items()}
    figures = TimingFigures(lambda address: address[0])
    figures.add_round(0, reports, dict.fromkeys(reports, "here") | {("plant", 0): plant_clock})
    summary = figures.summary()
    assert summary["loop_us"]["median"] == pytest.approx(1, rel=0.01)
    if has_shares:
        assert list(summary["hop_shares"].values()) == pytest.approx([0.1, 0.1, 0.1, 0.7], rel=0.02)
    else:
        assert summary["hop_shares"] is None
        assert not any("→" in span["name"] for span in figures.spans)
