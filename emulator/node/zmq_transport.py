"""The `zmq` engine: one ZeroMQ message for each step of the handshake, and each hop of a slot."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import zmq
import zmq.backend
from numpy.typing import NDArray

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.node.frame_messages import FrameMessages
from wncs.emulator.node.inbox import Inbox
from wncs.emulator.node.messages import RoundCommand
from wncs.emulator.runtime.symbol_loop import Blocks, play_slots
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.emulator.transport.sockets import Context, Socket, new_socket, secure_client
from wncs.protocol.kernels.records import Floats, Form
from wncs.protocol.radio.messages import HandshakeMessage, read_handshake
from wncs.protocol.role import Block
from wncs.protocol.wire import Address, BadMessageError, Message, destination, pack

_SPIN_NS = 200_000  # a sleep overshoots by tens of microseconds
_FEWEST_STATES_TO_COMPILE = 12

Send = Callable[[bytes], object]
"""Raises zmq.Again if the peer has gone."""

_CONNECT_S = 2.0


class Peers:
    """A node's outgoing sockets, by the receiver's role and group."""

    def __init__(
        self,
        context: Context,
        coordinator: CoordinatorConnection,
        link_key: tuple[bytes, bytes] | None,
    ) -> None:
        self._context, self._coordinator, self._link_key = context, coordinator, link_key
        self._sockets: dict[str, Socket] = {}
        self._routes: dict[Address, Send] = {}
        self._unreachable: set[str] = set()

    def link(self, links: Iterable[tuple[str, int, str]]) -> None:
        endpoints = {(role, group): endpoint for role, group, endpoint in links}
        wanted = set(endpoints.values()) - self._unreachable
        for endpoint in self._sockets.keys() - wanted:
            self._sockets.pop(endpoint).close()
        fresh = {endpoint: self._connect(endpoint) for endpoint in wanted - self._sockets.keys()}
        deadline_s = time.monotonic() + _CONNECT_S
        for endpoint, socket in fresh.items():
            if socket.poll(max(0, int(1000 * (deadline_s - time.monotonic()))), zmq.POLLOUT):
                self._sockets[endpoint] = socket
            else:
                self._unreachable.add(endpoint)
                socket.close()
        # The backend's own method skips a layer of Python on each send.
        self._routes = {
            address: partial(zmq.backend.Socket.send, self._sockets[endpoint])
            for address, endpoint in endpoints.items()
            if endpoint in self._sockets
        }

    def route(self, role: str, group: int = 0) -> Send:
        return self._routes.get((role, group), self._coordinator.send_packed)

    def send(self, message: Message) -> None:
        self.route(*message.destination)(pack(message))

    def close(self) -> None:
        self.link(())

    def _connect(self, endpoint: str) -> Socket:
        socket = new_socket(self._context, zmq.DEALER)
        socket.immediate = True  # so that it is writable only once the peer has let it in
        socket.sndtimeo = 0
        socket.ipv6 = "[" in endpoint
        if self._link_key and endpoint.startswith("tcp"):
            secure_client(socket, *self._link_key, server=self._link_key[0])
        with contextlib.suppress(zmq.ZMQError):  # it is never writable, so the coordinator relays
            socket.connect(endpoint)
        return socket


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
        if all((np.diff(each) == 1).all() for each in places.values()):
            bodies = [values[each[0] : each[-1] + 1] for each in places.values()]
        else:
            self.copy = np.zeros(len(self.places))
            bodies = np.split(self.copy, np.cumsum([len(each) for each in places.values()])[:-1])
        self.by_group = {g: body.data.cast("B") for g, body in zip(places, bodies, strict=True)}


class ZmqLink:
    """Each hop that leaves the node is a message to each of its receivers."""

    now_ns = staticmethod(time.monotonic_ns)

    def __init__(
        self, messages: FrameMessages, online: tuple[int, ...], inbox: Inbox, peers: Peers
    ) -> None:
        self._inbox, self._values, self._hops = inbox, messages.frames.values, messages.frames.hops
        self._bodies = {
            hop: _Bodies(self._values, messages.places(hop, online))
            for hop in (*messages.incoming, *messages.outgoing)
        }
        self._routes = {
            hop: [
                (peers.route(*destination(self._hops[hop].receiver, group)), group, body)
                for group, body in self._bodies[hop].by_group.items()
            ]
            for hop in messages.outgoing
        }

    def send(self, hop: int, tick: int) -> None:
        bodies, kind, to = self._bodies[hop], self._hops[hop].kind, self._hops[hop].receiver
        if bodies.copy is not None:
            self._values.take(bodies.places, None, bodies.copy, "clip")  # which needs no buffer
        for send, group, body in self._routes[hop]:
            send(pack((kind, to, group, self._inbox.turn, tick, body)))

    def receive(self, hop: int, tick: int) -> None:
        bodies = self._bodies[hop]
        self._inbox.fill_frames(self._hops[hop].kind, tick, bodies.by_group)
        if bodies.copy is not None:
            self._values[bodies.places] = bodies.copy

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
        form: Form,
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
            self._compiled_step = compiled_step(role, form)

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

    def play(self, blocks: Blocks, start: int, end: int, opens_round: bool) -> None:
        if blocks.clock:
            self._inbox.first_tick = blocks.first_tick - blocks.clock.first
        controller, channel, actuator, plant = map(self._playable, blocks[:4])
        clock, span = self._views.of(blocks.clock), (blocks.first_tick, start, end, opens_round)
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
