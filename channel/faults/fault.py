"""The base class of every kind of fault."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterator, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from wncs.channel.faults.draws import FaultDraws, Mask, SlotRange
from wncs.channel.faults.effects import Delivery, Reception, SlotEffects
from wncs.channel.faults.targets import IN_PACKETS, IN_SLOTS, Target
from wncs.protocol.settings import FaultSettings
from wncs.protocol.streams import Floats

Entry = dict[str, str | float]
"""Keys of a [[faults]] table, as a scenario writes them."""


class Key(NamedTuple):
    """What a scenario key means to one kind, and the value filled in if it is left out."""

    meaning: str
    default: int | str | None = None


class Fault(FaultDraws):
    """One fault of a run. A subclass is a kind, and holds all that is known of that kind.

    A kind that targets slots defines `change_slots`. One that targets packets defines
    `change_delivery` or `change_reception`. For example:

        class Invert(Fault):
            kind = "invert"
            targets = (Target.PAYLOAD,)
            scales = True

            def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
                effects.scale[self.rows] *= np.where(mask, -1.0, 1.0)
    """

    kind: ClassVar[str]
    targets: ClassVar[tuple[Target, ...]]  # all that fit; `settings.targets` has this fault's
    hits_grants: ClassVar[bool] = False  # they fit too, where a scheduler sends them
    keys: ClassVar[Mapping[str, Key]] = {}  # those beyond the selectors that every kind has
    first_round: ClassVar[int] = 0  # the earliest in which it can fire
    too_early: ClassVar[str] = "it cannot fire so early"  # why not before `first_round`
    loses: ClassVar[bool] = False  # a symbol that it fires on never arrives, not even late
    injects: ClassVar[bool] = False  # it also fires on slots in which nothing was sent
    scales: ClassVar[bool] = False  # it changes the channel coefficient
    ambient: ClassVar[bool] = False  # it also acts on forged, replayed and delayed headers

    def __init_subclass__(cls) -> None:
        """Refuse a kind that would fire on a target and do nothing to it."""
        for targets, effects in (
            (IN_SLOTS, ("change_slots",)),
            (IN_PACKETS, ("change_delivery", "change_reception")),
        ):
            defined = any(getattr(cls, name) is not getattr(Fault, name) for name in effects)
            if set(cls.targets) & set(targets) and not defined:
                raise TypeError(f"for its targets, {cls.__name__} needs {' or '.join(effects)}")

    @classmethod
    def fitting(cls, has_grants: bool) -> tuple[Target, ...]:
        """The targets that it can act on in a run with or without grants."""
        return (*cls.targets, Target.GRANT) if has_grants and cls.hits_grants else cls.targets

    @classmethod
    def aims(cls) -> list[Entry]:
        """Each distinct way to aim this kind, such as {"target": "header"}."""
        return [{"target": target.in_scenarios} for target in cls.targets]

    @classmethod
    def resolve_targets(cls, chosen: tuple[Target, ...], node: str | None) -> tuple[Target, ...]:
        """What it acts on, given a scenario's `target` and `node` keys."""
        return chosen

    @classmethod
    def check(cls, fault: FaultSettings, written: Collection[str]) -> Iterator[tuple[str, str]]:
        """A key and a message for each misuse of its own keys, of which `written` are set."""
        yield from ()

    @classmethod
    def random_keys(cls, rng: random.Random, target: str | None, probability: float) -> Entry:
        """Values of the kind's own keys, for a campaign's schedule."""
        return {}

    @classmethod
    def longest_lag(cls, fault: FaultSettings) -> int:
        """The most symbols by which it makes a symbol late."""
        return 0

    def lost_symbols(self, slots: SlotRange) -> Mask | None:
        return self.symbol_mask(slots) if self.loses else None

    def change_slots(self, effects: SlotEffects, mask: Mask) -> None:
        """Act on a block. `mask` is [plant, slot] for the plants in `rows`, true where it fires."""
        raise NotImplementedError(f"a {self.kind} fault cannot act on {effects.slots.target}")

    def can_fire(self, delivery: Delivery) -> bool:
        """Whether it has what it needs to act on this packet."""
        return True

    def change_delivery(self, delivery: Delivery) -> None:
        """Lose, hold or add to a packet on which it fired."""

    def change_reception(self, reception: Reception) -> None:
        """Distort a copy of a packet on which it fired."""

    def size(self, target: Target, row: int) -> float:
        """The `value` key: by default 1 on the sensor, or the received √W at full power."""
        if self.settings.value is not None:
            return self.settings.value
        if target is Target.SENSOR:
            return 1.0
        return math.sqrt(self.network.plants[row].power_gain * self.network.controller.power_w)

    def sizes(self, target: Target) -> Floats:
        """`size` as a column [plant, 1], for the plants in `rows`."""
        return np.array([self.size(target, row) for row in self.rows])[:, None]


def random_value(rng: random.Random) -> Entry:
    """A campaign's choice of the `value` key, which it leaves out half of the time."""
    return {"value": rng.choice((-1.0, 0.0, 0.01, 5.0))} if rng.random() < 0.5 else {}
