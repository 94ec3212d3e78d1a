"""Plants whose state can be neither seen nor rewound, such as a user's own process.

The plant's kernel still does their faults, limits, dead time, trips, cost and trace. It works on
`PlantSettings.as_recorded`, and calls the plant where it would call a user's dynamics.
"""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from wncs.plant.kernel import PlantBlock
from wncs.plant.role import PlantReport, PlantRole, Remark
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.hops import Frames
from wncs.protocol.kernels.plugin_call import Plugins, PythonEntry
from wncs.protocol.kernels.records import Floats, Form, fill
from wncs.protocol.role import LinkFaults, PackedFirings, Signals
from wncs.protocol.settings import MAX_STATES, Settings
from wncs.protocol.streams import GaussianFill


class OpaquePlant(ABC):
    """y has `PlantSettings.sensed` values, and u is in the plant's own units.

    What a method raises ends the round, at the latest after the present block of slots.
    """

    @abstractmethod
    def reset(self) -> Floats:
        """Go to the initial state, and return y."""

    @abstractmethod
    def step(self, u: Floats) -> Floats:
        """Hold u for one of the plant's own samples, and return y."""

    def open_round(self, number: int, samples: int, resets: bool) -> Floats | None:
        """Return the y that `samples` steps start from, or None if it is that of the last step."""
        return self.reset() if resets else None

    def trip(self) -> None:  # noqa: B027
        """The last y was beyond the trip limit, so no more steps come in this round."""

    def remarks(self) -> list[Remark]:
        """Those of the round that has just ended."""
        return []

    def keep_rounds(self, first: int) -> None:  # noqa: B027
        """No round before this one will be opened again."""

    def close(self) -> None:  # noqa: B027
        """The run is over."""


class OpaquePlantRole(PlantRole):
    """The role of a group in which some plants are opaque. `opaque` has those, by their row."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        form: Form,
        faults: LinkFaults,
        plugins: Plugins,
        fill: GaussianFill,
        opaque: Mapping[int, OpaquePlant],
    ) -> None:
        recorded = tuple(plant.as_recorded for plant in settings.plants)
        super().__init__(replace(settings, plants=recorded), frames, form, faults, plugins, fill)
        self._opaque = opaque
        self._trip_limits = {
            row: np.resize(recorded[row].trip_limit, MAX_STATES).tolist() for row in opaque
        }
        self._entries = [PythonEntry(functools.partial(self._step, row)) for row in opaque]
        for row, entry in zip(opaque, self._entries, strict=True):
            plugins.calls.records[row].address = entry.address
        self._latest: dict[int, Floats] = {}  # the y of each plant that may go on from there

    def keep_rounds(self, first: int, last: int) -> None:
        super().keep_rounds(first, last)
        for plant in self._opaque.values():
            plant.keep_rounds(first)

    def prepare_block(self, first: int, slots: int) -> PlantBlock:
        if first == -self._idle_slots and not self.round.is_calibration:
            for row in self._opaque:
                self._open(row)
        return super().prepare_block(first, slots)

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self.raise_failure()
        return super().finish_block()

    def close_round(self) -> PlantReport:
        remarks: list[tuple[str, Remark]] = []
        for row, plant in self._opaque.items():
            if self._plants.records[row].tripped:
                self._latest.pop(row, None)
            name = self._settings.plants[row].name
            remarks += ((name, remark) for remark in plant.remarks())
        return PlantReport(super().close_round().plants, tuple(remarks))

    def raise_failure(self) -> None:
        """Raise what a plant has raised in a step."""
        for entry in self._entries:
            entry.raise_caught()

    def close(self) -> None:
        for plant in self._opaque.values():
            plant.close()

    def _open(self, row: int) -> None:
        period, start = self._sample_slots[row], self._time(-self._idle_slots)
        wait = -start % period  # a round may begin between two of the plant's samples
        samples = len(range(start + wait, self._time(self.round.symbols), period))
        if not samples:
            return
        resets = self._settings.run.between_rounds == BetweenRounds.RESET or row not in self._latest
        y = self._opaque[row].open_round(self.round.number, samples, resets)
        y = self._latest[row] = self._latest[row] if y is None else y
        fill(self._plants.records[row].x_next, y)
        if not wait:
            fill(self._plants.records[row].x, y)
            self._sampled_x[row] = self._x[row]

    def _step(self, row: int, window: Floats) -> bool:
        settings, plant = self._settings.plants[row], self._opaque[row]
        y = self._latest[row] = plant.step(window[MAX_STATES : MAX_STATES + settings.inputs].copy())
        window[2 * MAX_STATES : 2 * MAX_STATES + settings.states] = y
        if not all(map(operator.le, map(abs, y.tolist()), self._trip_limits[row])):
            plant.trip()
        return True
