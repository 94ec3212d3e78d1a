"""Run a role's per-symbol function in Python: lane by lane, or on arrays for many alike."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from wncs.emulator.plugins.binding import BoundPlugin
from wncs.emulator.stations.lanes import Table
from wncs.emulator.stations.rounds import Block
from wncs.protocol.streams import Floats

HopFunction = Callable[[Any, Any, int, int, Any, Any], None]

_FEWEST_FOR_ARRAYS = 12  # below this, NumPy's cost for each call outweighs its speed
_FLAGS = ("faulted", "signed", "limited", "general", "coded", "varying", "quadrature")
_PLACES = ("row", "live_at", "x_at", "column")


@functools.cache
def _lane_class(names: tuple[str, ...]) -> type:
    return type("Lane", (), {"__slots__": names})


class Interpreted:
    """One block of one role. Call each of `steps` as hop(lanes, tapes, t, tick, source, target)."""

    def __init__(
        self, block: Block, source: Floats, target: Floats, plugins: Mapping[int, BoundPlugin]
    ) -> None:
        table = self._table = block.lanes
        self._names: tuple[str, ...] = table.dtype.names or ()
        self._single: list[Any] = []
        self._shared: list[Any] = []
        records = table.tolist()
        for rows, shareable in _alike(table):
            if shareable and len(rows) >= _FEWEST_FOR_ARRAYS:
                self._shared.append(self._shared_lane(table[rows.start : rows.stop]))
            else:
                self._single += [self._lane(records[row]) for row in rows]
        for lane in self._single:
            if lane.row in plugins:
                lane.plugin = functools.partial(_call, plugins[lane.row], block.tapes.store)
        # A memoryview gives Python floats, which are several times as quick as NumPy's.
        views = type(block.tapes)._make(tape.data for tape in block.tapes)
        ways = (
            (self._single, views, source.data, target.data),
            (self._shared, block.tapes, source, target),
        )
        self.steps: list[tuple[Any, Any, Any, Any]] = [way for way in ways if way[0]]

    def write_back(self) -> None:
        for lane in self._single:
            if callable(getattr(lane, "plugin", 0)):
                lane.plugin = self._table["plugin"][lane.row]
            self._table[lane.row] = tuple(getattr(lane, name) for name in self._names)
        for lane in self._shared:
            for name in self._names:
                if name not in _PLACES:
                    self._table[name][lane.row] = getattr(lane, name)

    def _lane(self, values: Any) -> Any:
        lane = _lane_class(self._names)()
        for name, value in zip(self._names, values, strict=True):
            setattr(lane, name, value)
        return lane

    def _shared_lane(self, table: Table) -> Any:
        def column(name: str) -> Any:
            values = table[name]
            if name in _PLACES:
                return slice(int(values[0]), int(values[-1]) + 1, int(values[1] - values[0]))
            shared = name in _FLAGS or name == "first_tick"
            return values[0].item() if shared else np.ascontiguousarray(values)

        return self._lane([column(name) for name in self._names])


def _call(plugin: BoundPlugin, store: Floats, _: object, at: int, states: int) -> bool:
    return plugin(store, at, states)


def _alike(table: Table) -> list[tuple[range, bool]]:
    """Runs of lanes with the same flags, and whether such lanes can be played as one."""
    flags = [name for name in _FLAGS if name in (table.dtype.names or ())]
    # These branch on each lane's own values. Only the channel's lanes have `varying`.
    lone = {"general", "coded"} | ({"faulted"} if "varying" in flags else set())
    runs, at = [], 0
    for values, run in groupby(zip(*(table[name].tolist() for name in flags), strict=True)):
        rows = range(at, at := at + len(list(run)))
        runs.append((rows, not any(v and f in lone for f, v in zip(flags, values, strict=True))))
    return runs
