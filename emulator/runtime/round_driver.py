"""The course of one round in one process, for every engine: a handshake, then blocks of slots."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from wncs.controller.kernel import ControllerBlock
from wncs.emulator.results.reports import ProcessReports
from wncs.emulator.runtime.roles import Roles
from wncs.emulator.runtime.symbol_loop import Blocks
from wncs.emulator.timing.stopwatch import SlotTimes, Stopwatch
from wncs.protocol.radio.messages import HandshakeMessage
from wncs.protocol.role import ALL_SLOTS, PackedFirings, Payload, Round, Signals
from wncs.protocol.settings import Settings
from wncs.protocol.wire import CHANNEL, CONTROLLER, PLANT, ROLES, BadMessageError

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

    def play(self, blocks: Blocks, start: int, end: int, opens_round: bool) -> None:
        """Call `play_slots` with a link of this transport."""


class BlockResults(NamedTuple):
    """Its arrays are overwritten by the next block."""

    end: int  # the number of payload slots played so far
    signals: Signals
    firings: list[PackedFirings]
    times: SlotTimes | None  # if this process has the controller, and is timed
    reports: ProcessReports | None  # after the round's last block


class RoundDriver:
    """For each round, call `open_round` and go through `play`. `local` has no stopwatch."""

    def __init__(self, roles: Roles, transport: Transport, stopwatch: Stopwatch | None) -> None:
        self._roles, self._transport, self._stopwatch = roles.by_name, transport, stopwatch
        self._unsent: list[HandshakeMessage] = []

    def open_round(
        self, round: Round, block_slots: int, while_waiting: Callable[[], None] | None = None
    ) -> Payload:
        """Exchange messages until every role knows when the round's payload starts.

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
        self._round, self._payload, self._block_slots = round, last.payload, block_slots
        self._slot = self._first = self._end = -last.payload.idle_slots
        return last.payload

    def play(self, slots: int) -> Iterator[BlockResults]:
        """Play any idle slots, and then this many more of the payload, or as many as are left.

        Noise and faults are drawn for a whole block, whose results come when it has been played.
        """
        stop = min(max(self._slot, 0) + slots, self._round.symbols)
        while self._slot < stop:
            if self._slot == self._end:
                self._prepare_block()
            start, self._slot = self._slot, min(stop, self._end, self._revision)
            opens_round = start == -self._payload.idle_slots
            span = (start - self._first, self._slot - self._first, opens_round)
            self._transport.play(self._blocks, *span)
            if self._slot == self._revision:
                self._revise_block()
            if self._slot == self._end and (results := self._finish_block()):
                yield results

    def _prepare_block(self) -> None:
        first = self._first = self._slot
        self._end = min(first + self._block_slots, self._round.symbols if first >= 0 else 0)
        slots, clock = self._end - first, None
        blocks = {name: role.prepare_block(first, slots) for name, role in self._roles.items()}
        controller, channel, actuator, plant = map(blocks.get, ROLES)
        if self._stopwatch:
            own = controller if isinstance(controller, ControllerBlock) else None
            clock = self._stopwatch.prepare_block(first, slots, own)
        first_tick = self._payload.first_tick + first
        self._blocks = Blocks(controller, channel, actuator, plant, clock, first_tick)
        self._revise_block()
        self._send()  # others pass `start` on only now, so a first sample shows them to be ready

    def _revise_block(self) -> None:
        """Only the channel has faults whose effects depend on what the block has carried so far."""
        block, end = None, ALL_SLOTS
        if channel := self._roles.get(CHANNEL):
            block, end = channel.revise_block(self._slot - self._first)
        if block:
            self._blocks = self._blocks._replace(channel=block)
        self._revision = self._first + end

    def _finish_block(self) -> BlockResults | None:
        """Idle slots are not recorded."""
        signals: Signals = {}
        firings: list[PackedFirings] = []
        for role in self._roles.values():
            own_signals, own_firings = role.finish_block()
            signals |= own_signals
            firings += own_firings
        if self._first < 0:
            return None
        times = reports = None
        if self._stopwatch and CONTROLLER in self._roles:
            times = self._stopwatch.slot_times(self._blocks.first_tick)
        if self._end == self._round.symbols:
            by_role: dict[str, Any] = {n: role.close_round() for n, role in self._roles.items()}
            reports = ProcessReports(**by_role)
        return BlockResults(self._end, signals, firings, times, reports)

    def _deliver(self, messages: list[HandshakeMessage]) -> list[HandshakeMessage]:
        """Hand messages to this process's roles, and return those for other processes."""
        outgoing, waiting = [], deque(messages)
        while waiting:  # each is let go once it is answered, as all together can take gigabytes
            message = waiting.popleft()
            if role := self._roles.get(message.to):
                waiting += role.handle(message)
            else:
                outgoing.append(message)
        return outgoing

    def _send(self) -> None:
        unsent, self._unsent = self._unsent, []
        for message in unsent:
            self._transport.send(message)
