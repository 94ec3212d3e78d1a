"""The arguments and the result of each function that a plant calls in every sample."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from wncs.protocol.kernels.records import Floats
from wncs.protocol.settings import PlantSettings, Plugin

Kind = Literal["dynamics", "law", "control", "scheduler"]

_PARAMETERS = {
    "dynamics": ("x", "u"),
    "law": ("x", "k"),
    "control": ("y", "reference", "memory"),
    "scheduler": ("x", "waited", "snr", "plant"),
}


class Signature(NamedTuple):
    """How many numbers are in each part of a `PluginCall`."""

    kind: Kind
    first: int
    second: int
    results: int
    memory: int = 0

    @property
    def parameters(self) -> tuple[str, ...]:
        return _PARAMETERS[self.kind]

    @property
    def takes_a_float(self) -> bool:
        """Whether the second argument is one: the u of a plant with one input."""
        return self.kind == "dynamics" and self.second == 1

    def arguments(self, first: Floats, second: Floats, memory: Floats) -> list[Any]:
        """What the function is called with. The first two are copies, which it may alter."""
        if self.kind == "scheduler":
            return [first[:1].copy(), int(second[0]), float(second[1]), int(second[2])]
        given = float(second[0]) if self.takes_a_float else second[: self.second].copy()
        return [first[: self.first].copy(), given, memory[: self.memory]][: len(self.parameters)]


SCHEDULER = Signature("scheduler", 1, 3, 1)


def signatures_of(plant: PlantSettings) -> Iterator[tuple[Plugin, Signature]]:
    """Each of a plant's functions."""
    n, m = plant.states, plant.inputs
    if plant.dynamics:
        yield plant.dynamics, Signature("dynamics", n, m, n)
    if plant.law:
        yield plant.law, Signature("law", n, n, 1)
    if plant.control_function:
        sizes = (plant.sensed, len(plant.course[0].reference), m, plant.memory_size)
        yield plant.control_function, Signature("control", *sizes)
