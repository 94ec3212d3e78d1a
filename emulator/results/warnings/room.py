"""Whether a run's records will fit where they are kept."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from wncs.emulator.results.layout import signal_names, widths
from wncs.emulator.support.wording import quantity
from wncs.protocol.settings import Settings

_CODES = ("status", "arrival")  # a byte each, where the other signals are float64
_EVENT_BYTES = 450  # of a plant in a round, at the least


def room_warnings(settings: Settings, folder: Path | None, pace: object) -> Iterator[str]:
    """The size is a lower bound, since retries and faults add events."""
    run, plants = settings.run, settings.plants
    names = signal_names(settings) if run.trace else []
    sizes = [
        width * (1 if name in _CODES else 8) for name in names for width in widths(name, plants)
    ]
    slot_bytes = sum(sizes)
    trace_bytes, event_bytes = slot_bytes * run.symbols, _EVENT_BYTES * len(plants)
    round_bytes = trace_bytes + event_bytes
    free = shutil.disk_usage(folder).free if folder else psutil.virtual_memory().available
    if run.rounds * round_bytes <= free:
        return
    place = f"the disk of {folder} has" if folder else "they are kept in memory, which has"
    rounds = free // round_bytes
    when = f"by round {rounds:,}"
    if isinstance(pace, int | float):
        when += f", after about {_duration(rounds * run.symbols * run.sample_time_s * pace)}"
    fixes = ["set run.trace = false"] * (trace_bytes > event_bytes) + ["run fewer rounds"]
    fixes.append("or free some space" if folder else "or give it a folder with out")
    yield (
        f"the run's records will take at least {_size(run.rounds * round_bytes)}, but {place} "
        f"{_size(free)} free, so it will be full {when}; {', '.join(fixes)}"
    )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def _duration(seconds: float) -> str:
    return quantity(seconds, "s") if seconds < 120 else f"{seconds / 60:,.0f} minutes"
