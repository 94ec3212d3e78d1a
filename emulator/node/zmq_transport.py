"""The `zmq` engine: one ZeroMQ message for each step of the handshake, and each hop of a slot."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.messages import RoundCommand
from wncs.emulator.node.peers import Peers
from wncs.emulator.runtime.symbol_loop import Slots, play_slots
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.protocol.frames import HOP_KINDS
from wncs.protocol.kernels.records import Floats
from wncs.protocol.radio.messages import HandshakeMessage, read_handshake
from wncs.protocol.role import Block
from wncs.protocol.wire import HUB_ROLES, ROLES, BadMessageError, pack

_SPIN_NS = 200_000  # a sleep overshoots by tens of microseconds
_FEWEST_STATES_TO_COMPILE = 12


def is_worth_compiling(states: Sequence[int]) -> bool:
    """Loading the compiler takes most of a second and 150 MB, which a few plants never repay."""
    return sum(states) >= _FEWEST_STATES_TO_COMPILE


class _WrappedBlock(NamedTuple):
    step: Callable[[int, int], None]


class _Bodies:
    """The bodies of one hop's messages. They are the frame itself unless that has unused room."""

    def __init__(self, values: Floats, places: dict[int, NDArray[np.int64]]) -> None:
        self.places = np.concatenate([np.zeros(0, np.int64), *places.values()])
        self.copy: Floats | None = None
        if all(each[-1] - each[0] == len(each) - 1 for each in places.values()):
            bodies = [values[each[0] : each[-1] + 1] for each in places.values()]
        else:
            self.copy = np.zeros(len(self.places))
            bodies = np.split(self.copy, np.cumsum([len(each) for each in places.values()])[:-1])
        self.by_group = {g: body.data.cast("B") for g, body in zip(places, bodies, strict=True)}


class ZmqLink:
    """A node has one role, so it receives on one hop and sends on the next."""

    now_ns = staticmethod(time.monotonic_ns)

    def __init__(
        self, messages: FrameMessages, online: tuple[int, ...], inbox: Inbox, peers: Peers
    ) -> None:
        (hop_in,) = map(ROLES.index, messages.roles)
        hop_out = (hop_in + 1) % len(ROLES)
        self._inbox, self._values, self._to = inbox, messages.frames.values, ROLES[hop_out]
        self._incoming = _Bodies(self._values, messages.places(hop_in, online))
        self._outgoing = _Bodies(self._values, messages.places(hop_out, online))
        self._routes = [
            (peers.route(self._to, 0 if self._to in HUB_ROLES else group), group, body)
            for group, body in self._outgoing.by_group.items()
        ]

    def send(self, hop: int, tick: int) -> None:
        if self._outgoing.copy is not None:
            self._values.take(self._outgoing.places, out=self._outgoing.copy)
        for send, group, body in self._routes:
            send(pack((HOP_KINDS[hop], self._to, group, self._inbox.turn, tick, body)))

    def receive(self, hop: int, tick: int) -> None:
        incoming = self._incoming
        self._inbox.fill_frames(HOP_KINDS[hop], tick, incoming.by_group)
        if incoming.copy is not None:
            self._values.put(incoming.places, incoming.copy)

    def wait_until(self, deadline_ns: int, tick: int) -> int:
        self._inbox.idle_until(deadline_ns, tick)
        if (sleep_ns := deadline_ns - _SPIN_NS - time.monotonic_ns()) > 0:
            time.sleep(sleep_ns / 1e9)
        while (now_ns := time.monotonic_ns()) < deadline_ns:
            pass
        return now_ns


class ZmqTransport:
    """The `NodeTransport` of a node on `zmq`. Its symbol loop runs in Python."""

    def __init__(
        self,
        messages: FrameMessages,
        n_plants: int,
        inbox: Inbox,
        peers: Peers,
        is_compiled: bool,
        check_step: Callable[[], None] | None,
    ) -> None:
        """`check_step` raises what a plant's step could not raise through its kernel."""
        self._check_step = check_step
        self._messages, self._n_plants, self._inbox, self._peers = messages, n_plants, inbox, peers
        self._views = PythonViews()
        self._online: tuple[int, ...] | None = None
        self._compiled_step: Callable[[Block, int, int], None] | None = None
        if is_compiled:
            from wncs.emulator.runtime.compiled_loop import compiled_step

            (role,) = messages.roles
            self._compiled_step = compiled_step(role, messages.frames.capacity)

    def rounds(self, turn: int, command: RoundCommand) -> Iterator[tuple[int, int]]:
        if command.links is not None or command.online != self._online:
            self._online = command.online
            self._link = ZmqLink(self._messages, command.online, self._inbox, self._peers)
        yield command.round, command.round

    def send(self, message: HandshakeMessage) -> None:
        self._peers.send(message.on_wire(self._inbox.turn))

    def receive(self) -> HandshakeMessage:
        return read_handshake(self._inbox.message(), self._n_plants)

    def drop(self, error: BadMessageError) -> None:
        self._inbox.drop()

    def play(self, slots: Slots) -> None:
        if slots.clock:
            self._inbox.first_tick = slots.first_tick - slots.clock.first
        blocks = (slots.controller, slots.channel, slots.actuator, slots.plant)
        controller, channel, actuator, plant = map(self._playable, blocks)
        clock = self._views.of(slots.clock)
        span = (slots.first_tick, slots.length, slots.opens_round)
        play_slots(self._link, controller, channel, actuator, plant, clock, *span)

    def _playable(self, block: Block | None) -> Block | None:
        if block and self._compiled_step:
            block = _WrappedBlock(functools.partial(self._compiled_step, block))
        else:
            block = self._views.of(block)
        if block and self._check_step:
            return _WrappedBlock(functools.partial(_checked_step, block, self._check_step))
        return block


def _checked_step(block: Block, check: Callable[[], None], t: int, tick: int) -> None:
    block.step(t, tick)
    check()
