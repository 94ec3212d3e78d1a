"""The course of one round in one process, for every engine: a handshake, then blocks of slots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from wncs.controller.kernel import ControllerBlock
from wncs.emulator.results.reports import ProcessReports
from wncs.emulator.runtime.roles import Roles
from wncs.emulator.runtime.symbol_loop import Slots
from wncs.emulator.timing.stopwatch import SlotTimes, Stopwatch
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.role import PackedFirings, Payload, Round, Signals
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, BadMessageError

_VALUES_IN_A_BLOCK = 1 << 15
_SLOTS_IN_A_VECTOR = 64  # what one turn of the compiled noise loop fills, at the most


def block_slots(settings: Settings) -> int:
    """How many slots to prepare at a time, so that a block's arrays stay near the processor."""
    slots = _VALUES_IN_A_BLOCK // sum(plant.states for plant in settings.plants)
    return _SLOTS_IN_A_VECTOR * max(1, slots // _SLOTS_IN_A_VECTOR)


class Transport(Protocol):
    """How a process reaches the roles that it does not have. This is all that an engine is."""

    def send(self, message: HandshakeMessage) -> None: ...

    def receive(self) -> HandshakeMessage:
        """Wait for the next message of this round's handshake."""

    def drop(self, error: BadMessageError) -> None:
        """The last message received was out of place."""

    def play(self, slots: Slots) -> None:
        """Call `play_slots` with a link of this transport."""


class BlockResults(NamedTuple):
    """Its arrays are overwritten by the next block."""

    end: int  # the number of payload slots played so far
    signals: Signals
    firings: list[PackedFirings]
    times: SlotTimes | None  # if this process has the controller, and is timed
    reports: ProcessReports | None  # after the round's last block


class RoundDriver:
    """Call `shake_hands` and then `play_payload` for each round. `local` has no stopwatch."""

    def __init__(self, roles: Roles, transport: Transport, stopwatch: Stopwatch | None) -> None:
        self._roles, self._transport, self._stopwatch = roles.by_name, transport, stopwatch
        self._unsent: list[HandshakeMessage] = []

    def shake_hands(self, round: Round, while_waiting: Callable[[], None] | None = None) -> Payload:
        """Open a round, and exchange messages until every role knows when its payload starts.

        `while_waiting` is called whenever this process has left the next step to another, and at
        the end if it never had to.
        """
        roles = self._roles.values()
        self._unsent = self._deliver([sent for role in roles for sent in role.open_round(round)])
        *_, last = roles  # `start` reaches the roles in their order
        has_waited = False
        while last.payload is None:
            has_sent = bool(self._unsent)
            self._send()
            if while_waiting and (has_sent or PLANT in self._roles):
                while_waiting()
                has_waited = True
            try:
                self._unsent = self._deliver([self._transport.receive()])
            except BadMessageError as error:
                self._transport.drop(error)
        if CONTROLLER in self._roles:
            self._send()
        if while_waiting and not has_waited:
            while_waiting()
        return last.payload

    def play_payload(self, round: Round, payload: Payload, size: int) -> Iterator[BlockResults]:
        """Play the idle slots and then the payload, in blocks of `size` slots."""
        for first in range(-payload.idle_slots, 0, size):
            self._play_block(payload, first, min(size, -first))
        for first in range(0, round.symbols, size):
            end = min(first + size, round.symbols)
            signals, firings = self._play_block(payload, first, end - first)
            times = reports = None
            if self._stopwatch and CONTROLLER in self._roles:
                times = self._stopwatch.slot_times(payload.first_tick + first)
            if end == round.symbols:
                by_role: dict[str, Any] = {n: role.close_round() for n, role in self._roles.items()}
                reports = ProcessReports(**by_role)
            yield BlockResults(end, signals, firings, times, reports)

    def _play_block(
        self, payload: Payload, first: int, length: int
    ) -> tuple[Signals, list[PackedFirings]]:
        blocks = {name: role.prepare_block(first, length) for name, role in self._roles.items()}
        controller, clock = blocks.get(CONTROLLER), None
        if self._stopwatch:
            own = controller if isinstance(controller, ControllerBlock) else None
            clock = self._stopwatch.prepare_block(first, length, own)
        self._send()  # others pass `start` on only now, so a first sample shows them to be ready
        others = blocks.get(CHANNEL), blocks.get(ACTUATOR), blocks.get(PLANT)
        opens_round = first == -payload.idle_slots
        self._transport.play(
            Slots(controller, *others, clock, payload.first_tick + first, length, opens_round)
        )
        signals: Signals = {}
        firings: list[PackedFirings] = []
        for role in self._roles.values():
            own_signals, own_firings = role.finish_block()
            signals |= own_signals
            firings += own_firings
        return signals, firings

    def _deliver(self, messages: list[HandshakeMessage]) -> list[HandshakeMessage]:
        """Hand messages to this process's roles, and return those for other processes."""
        outgoing = []
        for message in messages:  # the list grows with the answers
            if role := self._roles.get(message.to):
                messages += role.handle(message)
            else:
                outgoing.append(message)
        return outgoing

    def _send(self) -> None:
        unsent, self._unsent = self._unsent, []
        for message in unsent:
            self._transport.send(message)
