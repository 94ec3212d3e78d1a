"""Users' functions, as a station calls them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from wncs.controller.design import Candidate, Policy
from wncs.emulator.plugins.binding import bind
from wncs.emulator.stations.lanes import Table
from wncs.emulator.support.errors import RunError
from wncs.protocol.settings import PlantSettings
from wncs.protocol.streams import Floats


class LanePlugins:
    def __init__(self, kind: Literal["dynamics", "law"], plants: Sequence[PlantSettings]) -> None:
        self._kind, self._plants = kind, plants
        self.bound = {
            row: bind(plugin, kind, plant.states)
            for row, plant in enumerate(plants)
            if (plugin := getattr(plant, kind))
        }

    def attach(self, lanes: Table) -> None:
        for row, plugin in self.bound.items():
            lanes["has_plugin"][row], lanes["plugin"][row] = True, plugin.address

    def check(self, lanes: Table, store: Floats, round_index: int) -> None:
        for row, plugin in self.bound.items():
            if lanes["failed"][row]:
                name = self._plants[row].name
                node = "the controller" if self._kind == "law" else f"the plant node of {name}"
                raise RunError(
                    f"the {self._kind} of {name} failed in round {round_index}, on {node}: "
                    + plugin.explain(store, int(lanes["store_at"][row]))
                )


class RoundPolicy:
    """A selection policy may keep state, so it is not asked again for a round that is replayed."""

    def __init__(self, policy: Policy) -> None:
        self.round = 0
        self._policy = policy
        self._answers: dict[int, list[str]] = {}

    def __call__(self, candidates: list[Candidate], budget_w: float) -> list[str]:
        if self.round not in self._answers:
            self._answers[self.round] = list(self._policy(candidates, budget_w))
        return self._answers[self.round]

    def forget_before(self, round_index: int) -> None:
        self._answers = {at: names for at, names in self._answers.items() if at >= round_index}
