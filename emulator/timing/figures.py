"""A run's timing figures and timeline, from what its nodes measured."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from wncs.emulator.results.round_events import Reports
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.wire import CONTROLLER, ROLES, Address

_HOP_NAMES = [f"{sender}→{receiver}" for sender, receiver in pairwise([*ROLES, CONTROLLER])]
_MOST_SPANS = 20_000


class TimingFigures:
    def __init__(self, title: Callable[[Address], str]) -> None:
        self._title = title
        names = ("loop", "lateness", "jitter", "handshake", "gap")
        self._histograms = {name: Histogram() for name in names}
        self._hops = [Histogram() for _ in _HOP_NAMES]
        self._longest_late_run: int | None = None
        self._zeros_ns: dict[str, int] = {}  # each clock's first reading
        self.spans: list[dict[str, Any]] = []

    def add_round(
        self, round_index: int, reports: Reports, clocks: Mapping[Address, str | None]
    ) -> dict[str, Any]:
        """Returns the wall times for the round's event."""
        lead = reports[CONTROLLER, 0]["timing"]
        for name, packed in lead["histograms"].items():
            self._histograms[name].merge(packed)
        spent_ns = {
            name: lead[f"{name}_ns"][1] - lead[f"{name}_ns"][0]
            for name in ("handshake", "gap", "payload")
        }
        self._histograms["handshake"].add(spent_ns["handshake"])
        if round_index:
            self._histograms["gap"].add(spent_ns["gap"])
        paced = lead["late_slots"] is not None
        if paced:
            self._longest_late_run = max(self._longest_late_run or 0, lead["longest_late_run"])
        if len(self.spans) < _MOST_SPANS:
            self._add_phases(round_index, reports, clocks)
        # One host's clock is never subtracted from another's.
        if len({clocks[address] for address in reports}) == 1:
            self._add_hops(round_index, reports, str(clocks[CONTROLLER, 0]))
        return {f"{name}_wall_s": ns / 1e9 for name, ns in spent_ns.items()} | {
            "late_slots": lead["late_slots"],
            "worst_lateness_us": lead["histograms"]["lateness"][2] / 1e3 if paced else None,
            "worst_loop_us": lead["histograms"]["loop"][2] / 1e3,
        }

    def summary(self) -> dict[str, Any]:
        hops_us = [hop.quantile_us(0.5) for hop in self._hops]
        total_us = sum(hops_us)
        shares = {name: us / (total_us or 1) for name, us in zip(_HOP_NAMES, hops_us, strict=True)}
        return {f"{name}_us": each.figures_us() for name, each in self._histograms.items()} | {
            "longest_late_run": self._longest_late_run,
            "hop_shares": shares if total_us else None,
            "histograms": {f"{n}_us": self._histograms[n].bars_us() for n in ("loop", "lateness")},
        }

    def _add_phases(
        self, round_index: int, reports: Reports, clocks: Mapping[Address, str | None]
    ) -> None:
        for address, report in reports.items():
            timing, clock = report.get("timing"), clocks[address]
            for name in ("gap", "handshake", "payload") if timing and clock else ():
                if ends := report["timing"].get(f"{name}_ns"):
                    self._add_span(address, str(clock), name, ends, round_index, None)

    def _add_hops(self, round_index: int, reports: Reports, clock: str) -> None:
        """Follow the sampled slots through the group whose plant was the last to get its action."""
        stamps = {
            address: np.frombuffer(report["timing"]["stamps_ns"], "<i8").reshape(len(ROLES) + 1, -1)
            for address, report in reports.items()
        }
        slowest = max((at for at in stamps if at[0] == ROLES[-1]), key=lambda at: stamps[at][3, 0])
        path = [(role, slowest[1] if place > 1 else 0) for place, role in enumerate(ROLES)]
        times_ns = [stamps[address][place] for place, address in enumerate([*path, path[0]])]
        first = reports[CONTROLLER, 0]["timing"]["sampled_from"]
        for place, (left_ns, came_ns) in enumerate(pairwise(times_ns)):
            self._hops[place].add(came_ns - left_ns)
            if len(self.spans) < _MOST_SPANS:
                pairs = zip(left_ns.tolist(), came_ns.tolist(), strict=True)
                for symbol, ends in enumerate(pairs, first):
                    self._add_span(path[place], clock, _HOP_NAMES[place], ends, round_index, symbol)

    def _add_span(
        self,
        address: Address,
        clock: str,
        name: str,
        ends_ns: tuple[int, int],
        round_index: int,
        symbol: int | None,
    ) -> None:
        zero_ns = self._zeros_ns.setdefault(clock, ends_ns[0])
        self.spans.append(
            {
                "node": self._title(address),
                "clock": f"clock {list(self._zeros_ns).index(clock) + 1}",
                "name": name,
                "start_us": (ends_ns[0] - zero_ns) / 1e3,
                "duration_us": (ends_ns[1] - ends_ns[0]) / 1e3,
                "round": round_index,
                "symbol": symbol,
            }
        )
