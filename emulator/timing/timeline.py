"""The spans of a run's first rounds, node by node, as timeline.json holds them."""

from __future__ import annotations

_MOST_SPANS = 20_000


class Timeline:
    def __init__(self) -> None:
        self.spans: list[dict[str, object]] = []
        self._clocks: dict[str, tuple[str, int]] = {}  # each one's name and first reading

    @property
    def is_full(self) -> bool:
        return len(self.spans) >= _MOST_SPANS

    def add(
        self,
        node: str,
        clock: str,
        name: str,
        ends_ns: tuple[int, int],
        round_index: int,
        symbol: int | None = None,
    ) -> None:
        if clock not in self._clocks:
            self._clocks[clock] = (f"clock {len(self._clocks) + 1}", ends_ns[0])
        clock_name, zero_ns = self._clocks[clock]
        self.spans.append(
            {
                "node": node,
                "clock": clock_name,
                "name": name,
                "start_us": (ends_ns[0] - zero_ns) / 1e3,
                "duration_us": (ends_ns[1] - ends_ns[0]) / 1e3,
                "round": round_index,
                "symbol": symbol,
            }
        )
