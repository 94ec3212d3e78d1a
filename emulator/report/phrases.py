"""Phrases that the report's sentences are made of."""

from __future__ import annotations

from wncs.controller.design.reasons import dbm
from wncs.emulator.support.wording import ABSENT, quantity
from wncs.protocol.settings import RunSettings


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def power(watts: float | None) -> str:
    return f"{dbm(watts):z.1f}\xa0dBm" if watts else ABSENT


def shortened(text: str, most: int = 300) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def moment(round_index: int, symbol: int, slot_s: float = RunSettings.symbol_time_s) -> str:
    """In seconds if the run has a sample time. A plant that evolves can trip before symbol 0."""
    if symbol < 0:
        return f"round {round_index}, during the handshake"
    if slot_s == RunSettings.symbol_time_s:
        return f"round {round_index}, symbol {symbol}"
    return f"{quantity(symbol * slot_s, 's')} into round {round_index}"


def at_moment(round_index: int, symbol: int, slot_s: float) -> str:
    is_in_seconds = symbol >= 0 and slot_s != RunSettings.symbol_time_s
    return "in " * (not is_in_seconds) + moment(round_index, symbol, slot_s)
