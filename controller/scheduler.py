"""Who gets the slots of a shared medium in one symbol."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from wncs.protocol.kernels.checkpoints import SavedRecords
from wncs.protocol.kernels.plugin_call import PluginCall, Plugins, call_plugin
from wncs.protocol.kernels.records import Records, kernel
from wncs.protocol.radio.round_robin import Turn
from wncs.protocol.settings import Settings


class Contender:
    """One plant, as a scheduler sees it."""

    plant: int  # its index in the scenario
    place: int  # these three are its `Turn`, under round-robin
    members: int
    slots: int
    weight: float  # of x² in its priority
    snr: float  # of a slot

    priority: float  # −∞ if it has nothing to send
    waited: int  # symbols since its last slot
    slot: int  # the number of its slot in this symbol, from 1, or 0
    heap: int  # the records' fields of this name together hold the best so far, worst first


class SchedulerBlock(NamedTuple):
    """What the scheduler works on in one block."""

    contenders: Sequence[Contender]  # none if the medium is not shared by slots
    calls: Sequence[PluginCall]  # just one, whose address is 0 unless the scheduler is a user's
    granted_slots: int  # 0 under round-robin
    symbol: int  # the number of the block's first slot through the payloads of all rounds


@kernel
def priority_of(contender: Contender, x: float, call: PluginCall) -> float:
    """weight·x², or what the user's function says, if `call` has one."""
    if not call.address:
        return contender.weight * x * x
    if not call.failed:
        call.x[0], call.second[0] = x, contender.waited
        call.second[1], call.second[2] = contender.snr, contender.plant
        call.failed = not call_plugin(call)
    return -math.inf if call.failed else float(call.result[0])


@kernel
def grant_slots(contenders: Sequence[Contender], slots: int) -> None:
    """Give the slots to the highest priorities, in n·log(slots) steps. Ties go to the first."""
    count = 0
    for row in range(len(contenders)):
        contender = contenders[row]
        contender.slot, contender.waited = 0, contender.waited + 1
        if contender.priority == -math.inf:
            continue
        if count < slots:
            contenders[count].heap, count = row, count + 1
            if count == slots:
                for at in range(slots // 2 - 1, -1, -1):
                    sift_down(contenders, at, slots)
        elif contender.priority > contenders[contenders[0].heap].priority:
            contenders[0].heap = row
            sift_down(contenders, 0, slots)
    for at in range(count):
        winner = contenders[contenders[at].heap]
        winner.slot, winner.waited = at + 1, 0


@kernel
def sift_down(contenders: Sequence[Contender], at: int, size: int) -> None:
    """Move the heap's entry at this position down, until none below it is worse."""
    row = contenders[at].heap
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and is_worse(
            contenders, contenders[child + 1].heap, contenders[child].heap
        ):
            child += 1
        if not is_worse(contenders, contenders[child].heap, row):
            break
        contenders[at].heap, at = contenders[child].heap, child
    contenders[at].heap = row


@kernel
def is_worse(contenders: Sequence[Contender], row: int, other: int) -> bool:
    """Whether one plant would lose a slot to the other."""
    own, others = contenders[row].priority, contenders[other].priority
    return own < others or (own == others and row > other)


class SlotScheduler:
    """Keeps the contenders from round to round. There are none if the slots are not shared."""

    def __init__(self, settings: Settings, plugin: Plugins) -> None:
        self._controller, self.plugin = settings.controller, plugin
        count = len(settings.plants) if settings.controller.slots else 0
        self._contenders = Records(Contender, count)
        self._contenders.array["plant"] = range(count)
        self.checkpoints = SavedRecords(self._contenders)
        self._members = 0

    def enter(self, members: Sequence[tuple[int, Turn, float, float]]) -> None:
        """Each plant that is selected in this round, with its turn, its SNR and its weight."""
        self._members = len(members)
        for row, turn, snr, weight in members:
            contender = self._contenders.records[row]
            contender.place, contender.members, contender.slots = turn
            contender.snr, contender.weight = snr, weight

    def block(self, symbol: int) -> SchedulerBlock:
        slots = min(self._controller.slots, self._members) * self._controller.has_grants
        calls = self.plugin.calls.for_block
        return SchedulerBlock(self._contenders.for_block, calls, slots, symbol)
