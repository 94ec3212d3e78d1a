"""Phrases that the report's sentences are made of."""

from __future__ import annotations

from wncs.controller.design.reasons import dbm
from wncs.emulator.results.summary import Summary
from wncs.emulator.support.wording import ABSENT, counted, quantity
from wncs.protocol.settings import RunSettings


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def power(watts: float | None) -> str:
    return f"{dbm(watts):z.1f}\xa0dBm" if watts else ABSENT


def shortened(text: str, most: int = 300) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def shown_slot_s(summary: Summary) -> float | None:
    """The length of a slot, if the run has a sample time, so that times are told in seconds."""
    is_timed = any(plant.sample_time_s != RunSettings.symbol_time_s for plant in summary.plants)
    return summary.sample_time_s if is_timed else None


def duration(slots: int, slot_s: float) -> str:
    """With enough digits to tell each slot from the next."""
    digits = f"{slots * slot_s:.11e}".partition("e")[0].replace(".", "").rstrip("0")
    return quantity(slots * slot_s, "s", max(3, len(digits)))


def length(slots: int, slot_s: float | None) -> str:
    return duration(slots, slot_s) if slot_s else counted(slots, "symbol")


def moment(round_index: int, symbol: int, slot_s: float | None) -> str:
    """A plant that evolves between rounds can trip before symbol 0."""
    if symbol < 0:
        return f"round {round_index}, during the handshake"
    if slot_s:
        return f"{duration(symbol, slot_s)} into round {round_index}"
    return f"round {round_index}, symbol {symbol}"


def at_moment(round_index: int, symbol: int, slot_s: float | None, preposition: str = "in") -> str:
    is_in_seconds = slot_s and symbol >= 0
    return f"{preposition} " * (not is_in_seconds) + moment(round_index, symbol, slot_s)
