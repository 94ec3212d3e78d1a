"""What all stations have in common."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.channel.faults import Fault, Firings, faults_of
from wncs.emulator.plugins.binding import BoundPlugin
from wncs.emulator.stations.lanes import Buffers, Table
from wncs.protocol.settings import FaultSettings, Settings
from wncs.protocol.wire import BadMessageError, Message

Signals = dict[str, NDArray[Any]]
"""Recorded tapes by name, each [slot, column]."""

State = TypeVar("State")

_VALUES_IN_A_BLOCK = 1 << 15
_SLOTS_IN_A_VECTOR = 64  # what one turn of the compiled noise loop fills, at the most


@dataclasses.dataclass(frozen=True)
class Groups:
    """How the plants are dealt to actuator and plant nodes."""

    plants: int
    size: int

    def __len__(self) -> int:
        return -(-self.plants // self.size)

    def members(self, group: int) -> range:
        return range(group * self.size, min(self.plants, (group + 1) * self.size))


def block_slots(settings: Settings) -> int:
    """How many slots to prepare at a time, so that a block's tapes stay near the processor."""
    slots = _VALUES_IN_A_BLOCK // sum(plant.states for plant in settings.plants)
    return _SLOTS_IN_A_VECTOR * max(1, slots // _SLOTS_IN_A_VECTOR)


class Order(NamedTuple):
    """The coordinator's order to play one round."""

    turn: int
    round: int
    symbols: int
    online: tuple[int, ...]  # groups; actuators and plants are not told
    rehearsal: bool = False  # empty slots with no header, played to time the loop


class Block(NamedTuple):
    """Consecutive slots, with all that a role needs to play them."""

    first: int  # negative for slots of the handshake's airtime
    slots: int
    tick: int
    lanes: Table
    tapes: Any
    firings: Sequence[Firings] = ()


class Round(ABC):
    """One station's round: a handshake of messages, then blocks of slots, then a report."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.started = False
        self.first_tick = 0
        self.idle_slots = 0
        self.airtime_symbols = 0  # known to the controller
        self.state = np.zeros(0)  # the plants' sensor frame: 1 unless tripped, then the state
        self.plugins: Mapping[int, BoundPlugin] = {}  # by lane

    def begin(self) -> list[Message]:
        return []

    @abstractmethod
    def handle(self, message: Message) -> list[Message]: ...

    @abstractmethod
    def block(self, first: int, slots: int, buffers: Buffers) -> Block:
        """Prepare slots. This may happen before earlier rounds have been played."""

    def enter(self, block: Block) -> None:  # noqa: B027
        """Called just before the block is played."""

    def leave(self, block: Block) -> None:  # noqa: B027
        """Called just after."""

    def signals(self, block: Block) -> Signals:
        return {}

    def firings(self, block: Block) -> list[dict[str, Any]]:
        return []

    @abstractmethod
    def report(self) -> dict[str, Any]: ...

    def spans(self, size: int) -> Iterator[tuple[int, int]]:
        """Each block's first slot and length."""
        for begin, end in ((-self.idle_slots, 0), (0, self.order.symbols)):
            for first in range(begin, end, size):
                yield first, min(size, end - first)

    def is_first(self, block: Block) -> bool:
        return block.first == -self.idle_slots

    def is_last(self, block: Block) -> bool:
        return block.first + block.slots == self.order.symbols

    def _start(self, message: Message) -> None:
        if message.kind != "start" or self.started:
            raise BadMessageError(f"unexpected {message.kind}")
        self.first_tick, self.idle_slots = message.tick, int(message.body["idle"])
        self.started = True

    def _message(self, kind: str, to: str, group: int, tick: int, body: Any) -> Message:
        return Message(kind, to, group, self.order.turn, tick, body)


class Station(ABC):
    @abstractmethod
    def open(self, order: Order) -> Round: ...

    @abstractmethod
    def resume(self, round_index: int, tick: int) -> None:
        """Forget whatever was played from this round on, as it will be played again."""

    def set_faults(self, faults: tuple[FaultSettings, ...]) -> None:  # noqa: B027
        """Replace the faults, for rounds opened from now on."""


class FaultedStation(Station):
    """A station at which faults strike."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.faults = faults_of(settings)

    def set_faults(self, faults: tuple[FaultSettings, ...]) -> None:
        self.settings = dataclasses.replace(self.settings, faults=faults)
        self.faults = faults_of(self.settings)

    def acting(self, target: str, order: Order) -> list[Fault]:
        if order.rehearsal:
            return []
        return [fault for fault in self.faults if fault.acts_on(target, order.round)]

    def pack_firings(self, firings: Firings, target: str, first: int) -> dict[str, Any]:
        return {
            "fault": firings.fault.name,
            "kind": firings.fault.kind,
            "target": target,
            "first": first,
            "plants": (firings.rows + self.settings.plants[0].index).tolist(),
            "bits": np.packbits(firings.mask, axis=1).tobytes(),
        }


class Checkpoints(Generic[State]):
    """A station's state at the start of recent rounds, so that a broken round can be replayed."""

    def __init__(self, initial: State) -> None:
        self._states = {0: initial}

    def before(self, round_index: int) -> State:
        """A station that sat out some rounds goes on from the last that it played."""
        if round_index in self._states:
            return self._states[round_index]
        return self._states[max(known for known in self._states if known < round_index)]

    def save_after(self, round_index: int, state: State) -> None:
        self._states[round_index + 1] = state

    def resume(self, round_index: int) -> None:
        self._states = {round_index: self.before(round_index)}
