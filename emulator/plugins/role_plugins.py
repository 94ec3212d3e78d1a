"""The users' functions that one role calls in every slot."""

from __future__ import annotations

from collections.abc import Sequence

from wncs.emulator.plugins.binding import Kind, bind
from wncs.emulator.support.errors import RunError
from wncs.protocol.kernels import Table
from wncs.protocol.plugin_call import PluginCall
from wncs.protocol.settings import MAX_STATES, PlantSettings


class RolePlugins:
    """This is the `Plugins` of `wncs.protocol.plugin_call`."""

    def __init__(self, kind: Kind, plants: Sequence[PlantSettings]) -> None:
        self._kind, self._plants = kind, plants
        self._bound = {
            row: bind(plugin, kind, plant.states)
            for row, plant in enumerate(plants)
            if (plugin := plant.law if kind == "law" else plant.dynamics)
        }
        self.calls = Table(PluginCall, len(plants) if self._bound else 1, MAX_STATES)
        for row, bound in self._bound.items():
            self.calls.records[row].address = bound.address

    def raise_failure(self, round_index: int) -> None:
        for row, plugin in self._bound.items():
            if (call := self.calls.records[row]).failed:
                name, call.failed = self._plants[row].name, False
                node = "the controller" if self._kind == "law" else f"the plant node of {name}"
                raise RunError(
                    f"the {self._kind} of {name} failed in round {round_index}, on {node}: "
                    + plugin.explain(call)
                )
