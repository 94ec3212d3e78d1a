"""What faults do to a block of slots on the sensor link, the radio, and the actuator's output."""

from __future__ import annotations

from wncs.channel.faults import Fault, Firings, Target, kind_named
from wncs.channel.faults.draws import Slots
from wncs.channel.faults.effects import SlotEffects
from wncs.protocol.settings import FaultSettings, Settings


def longest_lag(fault: FaultSettings) -> int:
    """The most symbols by which this fault makes a symbol late."""
    return kind_named(fault.kind).longest_lag(fault)


class Impairments(SlotEffects):
    """The combined effect of `faults` on one target, in `count` slots from symbol `first`.

    It has the [plant, slot] arrays of `SlotEffects`, and the `firings` of each fault that acts.
    A block with a negative `first` lies in the handshake, where no fault acts on slots.
    """

    def __init__(
        self,
        settings: Settings,
        faults: list[Fault],
        target: str,
        round_index: int,
        first: int,
        count: int,
        input_index: int = 0,
    ) -> None:
        slots = Slots(Target(target), round_index, first, count)
        acting = [fault for fault in faults if fault.acts_on(target, round_index) and first >= 0]
        losses = [fault for fault in acting if fault.loses]
        super().__init__(len(settings.plants), slots, losses, input_index)
        self.firings: list[Firings] = []
        for fault in acting:
            mask = fault.symbol_mask(slots)
            fault.change_slots(self, mask)
            self.firings.append(Firings(fault.settings, fault.rows, mask))
