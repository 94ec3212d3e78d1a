"""The users' functions that one role calls in every slot."""

from __future__ import annotations

from collections.abc import Sequence

from wncs.emulator.plugins.binding import bind
from wncs.emulator.plugins.signatures import SCHEDULER, signatures_of
from wncs.emulator.support.errors import PluginError
from wncs.protocol.kernels.plugin_call import PluginCall
from wncs.protocol.kernels.records import Records
from wncs.protocol.settings import MAX_STATES, PlantSettings, Plugin
from wncs.protocol.wire import PLANT


class RolePlugins:
    """This is the `Plugins` of `wncs.protocol.kernels.plugin_call`."""

    def __init__(self, role: str, plants: Sequence[PlantSettings]) -> None:
        """The plant's role calls dynamics, and the controller's calls the other functions."""
        self._role, self._plants = role, plants
        self._bound = {
            row: bind(plugin, signature)
            for row, plant in enumerate(plants)
            for plugin, signature in signatures_of(plant)
            if (signature.kind == "dynamics") == (role == PLANT)
        }
        is_used = self._bound or any(plant.is_opaque for plant in plants)
        self.calls = Records(PluginCall, len(plants) if is_used else 1, MAX_STATES)
        for row, bound in self._bound.items():
            self.calls.records[row].address = bound.address

    def raise_failure(self, round_index: int | None) -> None:
        for row, plugin in self._bound.items():
            if (call := self.calls.records[row]).failed:
                name, call.failed = self._plants[row].name, False
                node = f"the plant node of {name}" if self._role == PLANT else "the controller"
                raise PluginError(
                    f"the {plugin.signature.kind} of {name} failed in round {round_index}, "
                    f"on {node}",
                    plugin.explain(call),
                )


class SchedulerPlugin:
    """The `Plugins` of the controller's scheduler: one call, which all plants use in turn."""

    def __init__(self, function: Plugin | None) -> None:
        self._bound = bind(function, SCHEDULER) if function else None
        self.calls = Records(PluginCall, 1, MAX_STATES)
        self.calls.records[0].address = self._bound.address if self._bound else 0

    def raise_failure(self, round_index: int | None) -> None:
        """`round_index` is None in the design's simulation."""
        if self._bound and (call := self.calls.records[0]).failed:
            call.failed = False
            when = "while it was calibrated" if round_index is None else f"in round {round_index}"
            raise PluginError(f"the scheduler failed {when}", self._bound.explain(call))
