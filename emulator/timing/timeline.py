"""The spans of a run's first rounds, node by node, as timeline.json holds them."""

from __future__ import annotations

from typing import NamedTuple

_MOST_SPANS = 20_000


class Spans(NamedTuple):
    """One phase of a round on one node, or one hop in each of several slots."""

    node: str
    clock: str
    name: str
    starts_ns: list[int]
    ends_ns: list[int]
    round: int
    first_symbol: int | None = None


class Timeline:
    """Collects spans until it `is_full`. Times are in µs from the first span on the same clock."""

    def __init__(self) -> None:
        self._spans: list[Spans] = []
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count >= _MOST_SPANS

    def add(self, spans: Spans) -> None:
        self._spans.append(spans)
        self._count += len(spans.starts_ns)

    def entries(self) -> list[dict[str, object]]:
        clocks: dict[str, tuple[str, int]] = {}  # each one's name and first reading
        entries: list[dict[str, object]] = []
        for node, clock, name, starts_ns, ends_ns, round_index, first in self._spans:
            title, zero_ns = clocks.setdefault(clock, (f"clock {len(clocks) + 1}", starts_ns[0]))
            entries += (
                {
                    "node": node,
                    "clock": title,
                    "name": name,
                    "start_us": (start_ns - zero_ns) / 1e3,
                    "duration_us": (end_ns - start_ns) / 1e3,
                    "round": round_index,
                    "symbol": None if first is None else first + offset,
                }
                for offset, (start_ns, end_ns) in enumerate(zip(starts_ns, ends_ns, strict=True))
            )
        return entries
