"""The coordinator's sockets: a private one for this host, and the one that --listen opens."""

from __future__ import annotations

import asyncio
import contextlib
import errno
from collections.abc import Iterator
from typing import NamedTuple

import zmq

from wncs.emulator.runtime.options import Options
from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.addresses import HostPort, parse_address
from wncs.emulator.transport.keys import read_coordinator_key
from wncs.emulator.transport.parts import pack_in_parts
from wncs.emulator.transport.sockets import (
    Socket,
    ZapAuthenticator,
    bind_private,
    has_input,
    new_context,
    new_socket,
)
from wncs.protocol.wire import Message

_MESSAGES_AT_A_TIME = 256  # so that a flood cannot hold up the liveness checks
_QUEUED_MESSAGES = 8
_LINGER_MS = 300
_DONTWAIT = int(zmq.DONTWAIT)


class Peer(NamedTuple):
    """A connection: the listener that it came in on, and its ZeroMQ routing id."""

    socket: Socket
    identity: bytes


class Router:
    """Sends and receives for the coordinator without ever blocking."""

    def __init__(self, options: Options) -> None:
        self._context = new_context()
        self._authenticator: ZapAuthenticator | None = None
        self._woken: asyncio.Future[None] | None = None
        self.address: HostPort | None = None  # as others must give it
        self.turned_away: list[str] = []
        self.private = self._new_listener()
        self._listeners = [self.private]
        try:
            self.private_endpoint = bind_private(self.private)
            if options.listen:
                self._listen(parse_address(options.listen, listening=True), options)
        except BaseException:
            self.close()
            raise

    @property
    def uses_keys(self) -> bool:
        return self._authenticator is not None

    def send(self, peer: Peer, message: Message) -> None:
        for data in pack_in_parts(message):
            self.forward(peer, data)

    def forward(self, peer: Peer, data: bytes) -> None:
        # The peer is gone or frozen, which the liveness check will find.
        with contextlib.suppress(zmq.ZMQError):
            peer.socket.send_multipart((peer.identity, data), _DONTWAIT)

    def received(self) -> Iterator[tuple[Peer, bytes]]:
        """What is waiting. A message of several frames comes as an empty one."""
        while self._authenticator and has_input(self._authenticator.socket):
            if address := self._authenticator.answer():
                self.turned_away.append(address)
        for listener in self._listeners:
            for _ in range(_MESSAGES_AT_A_TIME):
                if not has_input(listener):
                    break
                identity, *frames = listener.recv_multipart()
                yield (
                    Peer(listener, _first_identity(identity)),
                    frames[0] if len(frames) == 1 else b"",
                )

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        loop = asyncio.get_running_loop()
        for socket in self._sockets():
            loop.add_reader(socket.fileno(), self.wake)
        try:
            yield
        finally:
            for socket in self._sockets():
                loop.remove_reader(socket.fileno())

    async def wait(self, timeout_s: float) -> None:
        # ZeroMQ's descriptors signal only changes, so look before sleeping.
        if any(map(has_input, self._sockets())):
            return await asyncio.sleep(0)
        loop = asyncio.get_running_loop()
        self._woken = loop.create_future()
        timer = loop.call_later(timeout_s, self.wake)
        await self._woken
        return timer.cancel()

    def block(self, timeout_s: float) -> None:
        """`wait`, for a caller that has no event loop."""
        zmq.select(self._sockets(), [], [], timeout_s)

    def wake(self) -> None:
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    def close(self) -> None:
        self._context.destroy(linger=_LINGER_MS)

    def _sockets(self) -> list[Socket]:
        return self._listeners + ([self._authenticator.socket] if self._authenticator else [])

    def _new_listener(self) -> Socket:
        listener = new_socket(self._context, zmq.ROUTER)
        listener.router_mandatory = listener.router_handover = True
        listener.rcvhwm, listener.backlog = _QUEUED_MESSAGES, 4096
        return listener

    def _listen(self, address: HostPort, options: Options) -> None:
        if not (address.is_loopback or options.key or options.insecure):
            raise InputError(
                f"--listen {address} is open beyond loopback, so it needs keys: make them with "
                "`wncs keys` and add --key keys/coordinator.key, or turn them off with --insecure"
            )
        listener = self._new_listener()
        self._listeners.append(listener)
        if options.key:
            key = read_coordinator_key(options.key)
            self._authenticator = ZapAuthenticator(self._context, key.allowed)
            self._authenticator.guard(listener, key.secret)
        listener.ipv6 = address.resolved().is_ipv6
        try:
            listener.bind(address.bind_url())
        except zmq.ZMQError as error:
            raise InputError(f"--listen {address}: {_bind_problem(error, address)}") from None
        port = listener.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        self.address = HostPort(address.host, int(port)).for_others()


def _first_identity(identity: bytes) -> bytes:
    """A node may send on a second socket, whose routing id is the first one's with a + added.

    An id that ZeroMQ generates begins with a zero byte, and may end in + by chance.
    """
    return identity if identity.startswith(b"\0") else identity.removesuffix(b"+")


def _bind_problem(error: zmq.ZMQError, address: HostPort) -> str:
    if error.errno == errno.EADDRINUSE:
        return f"port {address.port} is already in use; choose another, or 0 for any free one"
    if error.errno in (errno.EADDRNOTAVAIL, errno.ENODEV):
        return "this host has no such address; give one of its own, or * for all"
    if error.errno == errno.EACCES:
        return "this user may not open that port; choose one above 1023"
    return f"it cannot be opened ({error.strerror}); choose another address"
