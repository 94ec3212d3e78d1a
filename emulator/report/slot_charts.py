"""The data of who was served when, on a medium that the plants share by slots."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.encodings import BYTES_A_NUMBER, pack, step_for
from wncs.emulator.report.states import Signal
from wncs.protocol.slot_codes import GRANTED, WAS_SENT

_BYTES_A_FLAG = 1 / 6
_MOST_SHARES = 1000


def sharing_data(run: Analysis) -> dict[str, Any] | None:
    """The data for all plants, or None if they share no slots.

    With many plants, each bar shows the mean share of several.
    """
    if not run.summary.scheduler:
        return None
    shares = np.array([plant.served_share or 0.0 for plant in run.summary.plants])
    step = step_for(len(shares), _MOST_SHARES)
    starts = np.arange(0, len(shares), step)
    return {
        "hasGrants": run.summary.has_grants,
        "step": step,
        "shares": pack(np.add.reduceat(shares, starts) / np.diff(starts, append=len(shares))),
    }


def slot_series(run: Analysis, plants: Sequence[int], budget_bytes: float) -> list[dict[str, Any]]:
    """For each plant, its slots and those whose grant it missed.

    Each is a bit for every symbol if `step` is 1, and else a count for every `step` symbols.
    """
    own_bytes = budget_bytes / len(plants)
    if run.states is None:
        return _by_round(run, plants, own_bytes)
    arrival, keys = (
        Signal(run.result, "arrival"),
        ["served", "missed"][: 1 + run.summary.has_grants],
    )
    length, step = len(arrival.values), 1
    if length * len(keys) * _BYTES_A_FLAG > own_bytes:
        step = step_for(length, own_bytes / len(keys) / BYTES_A_NUMBER)
    counts = np.zeros((2, len(plants), -(-length // step)), np.uint32 if step > 1 else np.uint8)
    for start, block in arrival.blocks(plants):
        codes = block.astype(np.uint8) & (WAS_SENT | GRANTED)
        starts = np.maximum(np.arange(-(start % step), block.shape[1], step), 0)
        into = counts[:, :, start // step : start // step + len(starts)]
        into += np.add.reduceat([codes > 0, codes == WAS_SENT], starts, axis=2, dtype=counts.dtype)
    encode = pack if step > 1 else _bits
    return [
        {"step": step} | {key: encode(counts[i, row]) for i, key in enumerate(keys)}
        for row in range(len(plants))
    ]


def _by_round(run: Analysis, plants: Sequence[int], own_bytes: float) -> list[dict[str, Any]]:
    """Without a trace, the events still count each round's slots."""
    served = np.nan_to_num(run.event_index.plant_rounds["served"][:, plants])
    rounds = step_for(len(served), own_bytes / BYTES_A_NUMBER)
    counts = np.add.reduceat(served, np.arange(0, len(served), rounds))
    step = rounds * run.event_index.symbols
    return [{"step": step, "served": (pack if step > 1 else _bits)(own)} for own in counts.T]


def _bits(flags: NDArray[Any]) -> str:
    return base64.b64encode(np.packbits(flags > 0).tobytes()).decode()
