"""A node's routes to its peers: direct where a link comes up, else through the coordinator."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterable
from functools import partial

import zmq
import zmq.backend

from wncs.emulator.node.coordinator_connection import CoordinatorConnection
from wncs.emulator.transport.sockets import Context, Socket, new_socket, secure_client
from wncs.protocol.wire import Address, Message, pack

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
