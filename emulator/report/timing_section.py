"""The page's timing figures, with emulated time and wall time kept apart."""

from __future__ import annotations

import numpy as np

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.markup import Markup, facts, table, tag
from wncs.emulator.results.summary import Summary, Timing
from wncs.emulator.support.wording import ABSENT, counted, microseconds, number, percent, quantity

Facts = dict[str, str | None]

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
        ("A radio symbol" if sample_s != symbol_s else "A symbol", quantity(symbol_s, "s")),
        *[("A sample", quantity(sample_s, "s"))] * (sample_s != symbol_s),
        ("A payload", quantity(sample_s * run.event_index.symbols, "s")),
    ]
    if len(airtime):
        pairs.append(("Median handshake", quantity(float(np.median(airtime)), "s")))
        pairs.append(("Longest handshake", quantity(float(airtime.max()), "s")))
    return tag("div", facts(pairs), run=place)


def wall_time(run: Analysis, place: int) -> Markup:
    summary = run.summary
    timing = summary.timing
    rows = [(label, *figures.values()) for label, figures in _distributions(timing).items()]
    hops = [f"{hop} {share:.0%}" for hop, share in (timing.hop_shares or {}).items()]
    remarks = [f"Each hop's share of the loop: {', '.join(hops)}."] if hops else []
    if timing.placement:
        remarks.append(f"Placement: {timing.placement}.")
    if summary.host:
        described = (f"{name} {fact}" for name, fact in summary.host.phrases().items())
        remarks.append(f"The host: {', '.join(described)}.")
    if summary.engine == "local":
        remarks.append("The local engine sends no messages, so it has no latency to measure.")
    elif timing.on_time_ratio is None:
        remarks.append("This run was not paced, so no slot could be late. See wncs run --pace.")
    return tag(
        "div",
        facts((name, fact) for name, fact in _wall_facts(timing).items() if fact),
        table(("", *_QUANTILES.values()), rows) if rows else None,
        (tag("p.hint", text) for text in remarks),
        run=place,
    )


def timing_side_by_side(a: Analysis, b: Analysis) -> Markup:
    """Two runs' wall times, and how their hosts differ. A row that neither has is left out."""
    summaries = [run.summary for run in (a, b)]
    hosts = [each.host.phrases() if each.host else {} for each in summaries]
    differing = [name for name in hosts[0] | hosts[1] if hosts[0].get(name) != hosts[1].get(name)]
    outlines = (
        _wall_facts(summary.timing)
        | {"Placement": summary.timing.placement}
        | {f"The host's {name}": host.get(name) for name in differing}
        for summary, host in zip(summaries, hosts, strict=True)
    )
    return tag(
        "div.lists.timing",
        _side_by_side("How they kept time", *outlines),
        _side_by_side("How long things took", *map(_tails, summaries)),
    )


def _side_by_side(title: str, a: Facts, b: Facts) -> Markup | None:
    rows = [
        (name, a.get(name) or ABSENT, b.get(name) or ABSENT)
        for name in a | b
        if a.get(name) or b.get(name)
    ]
    return tag("div", tag("h3", title), table(("", "A", "B"), rows)) if rows else None


def _tails(summary: Summary) -> Facts:
    measured = _distributions(summary.timing)
    return {
        f"{label}, {_QUANTILES[quantile].lower()}": measured.get(label, {}).get(quantile)
        for label in _DISTRIBUTIONS.values()
        for quantile in ("median", "p99", "worst")
    }


def _distributions(timing: Timing) -> dict[str, dict[str, str]]:
    return {
        label: {quantile: microseconds(getattr(figures, quantile)) for quantile in _QUANTILES}
        for key, label in _DISTRIBUTIONS.items()
        if (figures := getattr(timing, key))
    }


def _wall_facts(timing: Timing) -> Facts:
    pace, factor, on_time = timing.pace, timing.real_time_factor, timing.on_time_ratio
    pause_us, late_run = timing.longest_pause_us, timing.longest_late_run
    return {
        "Whole run": quantity(timing.wall_seconds, "s"),
        "A payload symbol": microseconds(timing.wall_us_per_symbol),
        "Emulated over wall time": number(factor, 3) if factor else None,
        "Pace": "real time" if pace == 1 else f"{pace:,.4g} times slower" if pace else None,
        "Slots on time": None if on_time is None else percent(on_time),
        "Lost for being late": counted(timing.lost_slots, "slot") if timing.lost_slots else None,
        "Longest pause": None if pause_us is None else microseconds(pause_us),
        "Most late in a row": None if late_run is None else counted(late_run, "slot"),
    }
