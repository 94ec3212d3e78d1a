"""Phrases that the report's sentences are made of."""

from __future__ import annotations

from wncs.controller.design.reasons import dbm
from wncs.emulator.support.wording import ABSENT


def times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count:,} times")


def power(watts: float | None) -> str:
    return f"{dbm(watts):z.1f}\xa0dBm" if watts else ABSENT


def shortened(text: str, most: int = 300) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def moment(round_index: int, symbol: int) -> str:
    """A plant that evolves between rounds can trip before symbol 0."""
    return f"round {round_index}, {'during the handshake' if symbol < 0 else f'symbol {symbol}'}"
