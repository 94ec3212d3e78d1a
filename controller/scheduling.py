"""Who gets the slots of a shared medium in one symbol."""

from __future__ import annotations

import math
from collections.abc import Sequence

from wncs.protocol.kernels.plugin_call import PluginCall, call_plugin
from wncs.protocol.kernels.records import kernel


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
