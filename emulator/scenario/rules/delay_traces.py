"""Turn a file of measured delays into the slots by which each sample is late."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from wncs.emulator.channel_logs.delays import Delays, read_delays
from wncs.emulator.scenario.values.delay_file import DelayFile
from wncs.emulator.scenario.values.units import duration_text
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_DELAY_SYMBOLS
from wncs.emulator.support.text import decode
from wncs.protocol.settings import LAG_TYPE, LOST_LAG, RunSettings

_PING_RESOLUTION_S = 0.5e-3  # half of the round trip that Windows reports as "<1ms"


def lags_of(
    file: DelayFile, unit: str | None, run: RunSettings
) -> tuple[dict[str, object], list[str]]:
    """The fields of its `FaultSettings`, and warnings."""
    delays, slots = _read(file, unit), run.rounds * run.symbols
    seconds, slot = np.array(delays.seconds[:slots]), duration_text(run.sample_time_s)
    lags = np.floor(seconds / run.sample_time_s * (1 + 1e-12))
    outlasts = lags >= run.symbols  # what is on its way at the end of a round is lost
    late = lags[(lags > 0) & ~outlasts]
    least, most = (int(late.min()), int(late.max())) if len(late) else (1, 1)
    if most > MAX_DELAY_SYMBOLS:
        cause = f"{file}: a delay comes to {most:,} slots of {slot}, over {MAX_DELAY_SYMBOLS}"
        raise InputError(f'{cause}; check trace_unit, raise run.sample_time, or write it as "lost"')
    warnings = []
    if len(seconds) < slots:
        warnings.append(
            f"it has {len(seconds):,} delays and the run has {slots:,} slots, so a plant with "
            "more samples than that goes through them again from the first"
        )
    if not lags.any():
        warnings.append(f"every delay is shorter than a slot of {slot}, so no sample is late")
    if 2 * (too_long := int((outlasts & np.isfinite(lags)).sum())) > len(lags):
        warnings.append(
            f"{too_long:,} delays outlast a round of {run.symbols:,} slots of {slot}, and so are "
            "losses; check trace_unit and run.sample_time"
        )
    if delays.bounded and run.sample_time_s < _PING_RESOLUTION_S:
        warnings.append(f"{delays.bounded:,} round trips are only known to be <1ms, and count as 0")
    packed = np.where(outlasts, LOST_LAG, lags).astype(LAG_TYPE).tobytes()
    return {"lags": packed, "delay_symbols": least, "jitter_symbols": most - least}, warnings


@functools.lru_cache(maxsize=8)  # a sweep reads its scenario again for each run
def _read(file: DelayFile, unit: str | None) -> Delays:
    text = decode(file.content, Path(file.path))
    try:
        return read_delays(text, unit)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
