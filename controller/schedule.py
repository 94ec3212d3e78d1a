"""The controller's table of plants that share the medium's slots."""

from __future__ import annotations

from wncs.controller.design import Assignment
from wncs.controller.design.sharing.state_aware import weight_of
from wncs.controller.kernel import ScheduleBlock
from wncs.controller.scheduling import Contender
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.plugin_call import Plugins
from wncs.protocol.kernels.records import Records
from wncs.protocol.role import Round
from wncs.protocol.settings import MAX_STATES, Settings


class Schedule:
    """Makes the `ScheduleBlock`, which has no contenders if the slots are not shared."""

    def __init__(self, settings: Settings, plugin: Plugins) -> None:
        self._settings, self._plugin = settings, plugin
        count = len(settings.plants) if settings.controller.slots else 0
        self._contenders = Records(Contender, count, MAX_STATES)
        self._contenders.array["plant"] = range(count)
        self._initial = self._contenders.save()
        self._waited = Checkpoints(self._contenders.array["waited"].copy())
        self.keep_rounds = self._waited.keep

    def open_round(self, round_index: int) -> None:
        self._contenders.restore(self._initial)
        self._contenders.array["waited"] = self._waited.before(round_index)
        self._members = 0

    def enter(self, members: list[tuple[int, Assignment, float]]) -> None:
        """Each selected plant, with its assignment and its channel's power gain."""
        controller = self._settings.controller
        if not (controller.slots and members):
            return
        self._members = len(members)
        slot_power_w = controller.power_w / min(controller.slots, len(members))
        for row, plan, power_gain in members:
            contender = self._contenders.records[row]
            contender.place, contender.members, contender.slots = plan.turn
            contender.snr = power_gain * slot_power_w / self._settings.channel.noise_w
            a = self._settings.plants[row].a[0]
            contender.weight = weight_of(controller.scheduler, a, contender.snr)

    def block(self, round: Round, first: int) -> ScheduleBlock:
        controller = self._settings.controller
        return ScheduleBlock(
            contenders=self._contenders.for_block,
            calls=self._plugin.calls.for_block,
            granted_slots=min(controller.slots, self._members) if controller.has_grants else 0,
            symbol=round.number * round.symbols + first,
        )

    def finish_block(self, round_index: int) -> None:
        self._plugin.raise_failure(round_index)

    def close_round(self, round_index: int) -> None:
        if self._settings.run.between_rounds != BetweenRounds.RESET:
            self._waited.save_after(round_index, self._contenders.array["waited"].copy())
