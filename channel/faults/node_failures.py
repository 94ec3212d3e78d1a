"""Faults in which a node stops doing its part."""

from __future__ import annotations

import math
import random

import numpy as np

from wncs.channel.faults.draws import Mask
from wncs.channel.faults.effects import Delivery, SlotEffects
from wncs.channel.faults.fault import Entry, Fault, Key, random_value
from wncs.channel.faults.targets import IN_PACKETS, RADIO, Node, Target

_SILENCED = {
    Node.ACTUATOR: (*IN_PACKETS, Target.ACTION),
    Node.PLANT: (Target.SENSOR,),
    Node.CONTROLLER: (Target.HEADER, Target.PAYLOAD),
    Node.CHANNEL: RADIO,
}


class Stuck(Fault):
    """The plant gets `value`, or by default its last action again."""

    kind = "stuck"
    targets = (Target.ACTION,)
    keys = {"value": Key("the action")}

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        return random_value(rng)

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        action = math.nan if self.settings.value is None else self.settings.value
        effects.on_time[self.rows] &= ~mask
        effects.forced[self.rows] = np.where(mask, action, effects.forced[self.rows])


class Silent(Fault):
    """A node sends and hears nothing. Its `node` key chooses the targets."""

    kind = "silent"
    targets = ()
    keys = {"node": Key("which node", default=Node.ACTUATOR.value)}
    loses = True

    @classmethod
    def aims(cls) -> list[Entry]:
        return [{"node": node.value} for node in Node]

    @classmethod
    def resolve_targets(cls, chosen: tuple[Target, ...], node: str | None) -> tuple[Target, ...]:
        return _SILENCED[Node(str(node))]

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        effects.on_time[self.rows] &= ~mask

    def change_delivery(self, delivery: Delivery) -> None:
        delivery.blocked = True


KINDS = (Stuck, Silent)
