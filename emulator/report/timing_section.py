"""The page's timing figures, with emulated time and wall time kept apart."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.markup import Markup, facts, table, tag
from wncs.emulator.results.summary import Timing
from wncs.emulator.support.wording import counted, microseconds, number, percent, quantity

_DISTRIBUTIONS = {
    "loop_us": "Closed loop",
    "lateness_us": "Lateness",
    "jitter_us": "Jitter",
    "handshake_us": "Handshake",
    "gap_us": "Gap between rounds",
}
_QUANTILES = {"median": "Median", "p99": "99%", "p999": "99.9%", "worst": "Worst"}


def emulated_time(run: Analysis, place: int) -> Markup:
    symbol_s, sample_s = run.summary.symbol_time_s, run.summary.sample_time_s
    airtime = run.event_index.rounds["airtime_symbols"] * symbol_s
    pairs = [
        ("Whole run", quantity(run.summary.timing.emulated_seconds, "s")),
        ("A symbol", quantity(symbol_s, "s")),
        *[("A sample", quantity(sample_s, "s"))] * (sample_s != symbol_s),
        ("A payload", quantity(sample_s * run.event_index.symbols, "s")),
    ]
    if len(airtime):
        pairs.append(("Median handshake", quantity(float(np.median(airtime)), "s")))
        pairs.append(("Longest handshake", quantity(float(airtime.max()), "s")))
    return tag("div", facts(pairs), run=place)


def wall_time(run: Analysis, place: int) -> Markup:
    timing = run.summary.timing
    rows = [
        (label, *(microseconds(getattr(figures, quantile)) for quantile in _QUANTILES))
        for key, label in _DISTRIBUTIONS.items()
        if (figures := getattr(timing, key))
    ]
    hops = [f"{hop} {share:.0%}" for hop, share in (timing.hop_shares or {}).items()]
    remarks = [f"Each hop's share of the loop: {', '.join(hops)}."] if hops else []
    if timing.placement:
        remarks.append(f"Placement: {timing.placement}.")
    if run.summary.engine == "local":
        remarks.append("The local engine sends no messages, so it has no latency to measure.")
    elif timing.on_time_ratio is None:
        remarks.append("This run was not paced, so no slot could be late. See wncs run --pace.")
    return tag(
        "div",
        facts(_wall_facts(timing)),
        table(("", *_QUANTILES.values()), rows) if rows else None,
        (tag("p.hint", text) for text in remarks),
        run=place,
    )


def _wall_facts(timing: Timing) -> Iterator[tuple[str, str]]:
    yield "Whole run", quantity(timing.wall_seconds, "s")
    yield "A payload symbol", microseconds(timing.wall_us_per_symbol)
    if timing.real_time_factor:
        yield "Emulated over wall time", number(timing.real_time_factor, 3)
    if timing.pace:
        yield "Pace", "real time" if timing.pace == 1 else f"{timing.pace:,.4g} times slower"
    if timing.on_time_ratio is not None:
        yield "Slots on time", percent(timing.on_time_ratio)
    if timing.lost_slots:
        yield "Lost for being late", counted(timing.lost_slots, "slot")
    if timing.longest_pause_us is not None:
        yield "Longest pause", microseconds(timing.longest_pause_us)
    if timing.longest_late_run:
        yield "Longest late spell", counted(timing.longest_late_run, "slot")
