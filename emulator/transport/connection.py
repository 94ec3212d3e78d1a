"""Reach a run's coordinator, and say why when that fails."""

from __future__ import annotations

import contextlib
import os
import secrets
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import zmq
from zmq.utils.monitor import recv_monitor_message

from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.transport.addresses import HostPort, parse_address
from wncs.emulator.transport.keys import NodeKey, read_node_key
from wncs.emulator.transport.parts import Parts
from wncs.emulator.transport.sockets import (
    ADDRESS_FILE,
    Context,
    Socket,
    has_input,
    new_context,
    new_socket,
    secure_client,
)
from wncs.protocol.wire import COORDINATOR, BadMessageError, Message, pack_any_text, unpack

_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)
_START_OF_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x01"
_DISCONNECTS_FOR_A_WRONG_KEY = 3
_CONNECT_TIMEOUT_MS = 2000  # TCP's own retries on a dead link back off to a minute
_CONNECT_S, _ANSWER_S = 3.0, 60.0


@dataclass(frozen=True)
class CoordinatorAddress:
    """A coordinator, at a TCP address or at its private endpoint."""

    address: HostPort | str
    key: NodeKey | None = None

    @classmethod
    def of(
        cls, text: str, key_file: str | os.PathLike[str] | None, insecure: bool
    ) -> CoordinatorAddress:
        """`text` is HOST:PORT, or the folder of a run that is active on this host."""
        if os.path.isdir(text):  # noqa: PTH112 (Path.is_dir raises for too long a name)
            try:
                return cls((Path(text) / ADDRESS_FILE).read_text().strip())
            except (OSError, ValueError):
                raise InputError(
                    f"no zmq or shm run is going on in {text}; give a live run's folder or address"
                ) from None
        if ":" not in text and not text.strip().isdigit():
            raise InputError(f"{text} is not a folder; give a run's folder, or HOST:PORT")
        address = parse_address(text, listening=False)
        if key_file and insecure:
            raise InputError("--insecure contradicts --key (or WNCS_KEY); give one of them")
        if not (key_file or insecure or address.is_loopback):
            raise InputError(
                f"{address} is beyond loopback, so it needs a key: pass --key with a node.key from "
                "`wncs keys`, or --insecure if the run was started with it"
            )
        return cls(address, read_node_key(key_file) if key_file else None)

    def connect(self, context: Context, identity: bytes, high_water: int = 1000) -> Socket:
        address = self.address
        ipv6 = isinstance(address, HostPort) and address.resolved().is_ipv6
        dealer = new_socket(context, zmq.DEALER)
        dealer.routing_id, dealer.sndhwm = identity, high_water
        dealer.ipv6 = ipv6
        dealer.connect_timeout = _CONNECT_TIMEOUT_MS
        if self.key:
            secure_client(dealer, self.key.public, self.key.secret, self.key.coordinator)
        dealer.get_monitor_socket(_EVENTS).linger = 0
        try:
            dealer.connect(address.url if isinstance(address, HostPort) else address)
        except zmq.ZMQError as error:
            hang_up(dealer)
            raise RunError(f"cannot connect to {self.address}: {error.strerror}") from None
        return dealer


def hang_up(dealer: Socket) -> None:
    monitor = dealer.get_monitor_socket()
    dealer.disable_monitor()
    monitor.close()
    dealer.close()


def request(
    context: Context,
    target: CoordinatorAddress,
    message: Message,
    timeout_s: float,
    patience_s: float = 0.0,
    gives_up: Callable[[], object] = lambda: False,
) -> tuple[Socket, Message]:
    """Send until the coordinator answers, even if it has not started yet. The socket stays open.

    A coordinator that has accepted the connection may just be busy, so the deadline is then
    extended to at least `patience_s` from that moment.
    """
    deadline_s, disconnects = time.monotonic() + timeout_s, 0
    cause = "start the run with --listen, or check the address and the firewall"
    while time.monotonic() < deadline_s and not gives_up():
        try:
            dealer = target.connect(context, secrets.token_hex(12).encode())
        except InputError as unknown_name:  # a container's name appears when it starts
            cause = str(unknown_name)
        else:
            try:
                # If the handshake has failed already, a send would block. The monitor says why.
                with contextlib.suppress(zmq.Again):
                    dealer.send(pack_any_text(message), zmq.DONTWAIT)
                outcome = _await_answer(dealer, deadline_s, patience_s, gives_up)
            except BaseException:
                hang_up(dealer)
                raise
            if isinstance(outcome, Message):
                return dealer, outcome
            hang_up(dealer)
            if outcome and _is_refusal_of_key(target, outcome):
                disconnects += 1
            if disconnects == _DISCONNECTS_FOR_A_WRONG_KEY:
                raise InputError(
                    f"the run at {target.address} has another key than this one was made for; "
                    "use the node.key that `wncs keys` made together with its coordinator.key"
                )
        time.sleep(0.1)
    raise RunError(f"no run answered at {target.address} within {timeout_s:g} s; {cause}")


def failure(monitor: Socket) -> int:
    """Read a socket monitor's next event.

    Return it if it ended the connection, and 0 if the handshake succeeded.
    """
    event = int(recv_monitor_message(monitor)["event"])
    return 0 if event == zmq.EVENT_HANDSHAKE_SUCCEEDED else event


def _await_answer(
    dealer: Socket, deadline_s: float, patience_s: float, gives_up: Callable[[], object]
) -> Message | int:
    """The answer, or the event that ended the connection, or 0 if nothing happened."""
    monitor, parts, poller = dealer.get_monitor_socket(), Parts(), zmq.Poller()
    poller.register(dealer, zmq.POLLIN)
    poller.register(monitor, zmq.POLLIN)
    while time.monotonic() < deadline_s and not gives_up():
        poller.poll(100)
        if has_input(dealer):
            with contextlib.suppress(BadMessageError):
                answer = parts.add(unpack(dealer.recv()))
                if answer and answer.kind != "beat":
                    return answer
        elif has_input(monitor):
            if (event := failure(monitor)) and not dealer.poll(50):
                return event
            deadline_s = max(deadline_s, time.monotonic() + patience_s)
    return 0


def _is_refusal_of_key(target: CoordinatorAddress, event: int) -> bool:
    """Whether the disconnect means a wrong key.

    A CURVE server that cannot decrypt our greeting just disconnects, as does a forwarded port with
    no server, so this probes the port.
    """
    if not isinstance(target.address, HostPort):
        return False
    if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        raise InputError(
            f"the run at {target.address} does not allow this key; use one that its "
            "coordinator.key lists under [allowed]"
        )
    mechanism = _mechanism(target.address)
    if mechanism == b"CURVE" and not target.key:
        raise InputError(
            f"the run at {target.address} lets nobody in without a key; give --key (or WNCS_KEY) "
            "the node.key that was made with its coordinator.key"
        )
    if mechanism == b"NULL" and target.key:
        raise InputError(
            f"the run at {target.address} uses no keys; start it with --key, or join without one"
        )
    return mechanism == b"CURVE"


def _mechanism(address: HostPort) -> bytes:
    """The security mechanism that a ZeroMQ server names in its greeting."""
    try:
        with socket.create_connection(address.resolved(), timeout=2) as probe:
            probe.sendall(_START_OF_GREETING)
            with probe.makefile("rb") as reply:
                return reply.read(32)[12:].rstrip(b"\0")
    except (OSError, InputError):
        return b""


def own_address(coordinator: HostPort) -> HostPort:
    """This host's address on the route to the coordinator. Nothing is sent."""
    remote = coordinator.resolved()
    family = socket.AF_INET6 if remote.is_ipv6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect(remote)
        return HostPort(probe.getsockname()[0], 0)


def inject(target: CoordinatorAddress, body: Mapping[str, object]) -> dict[str, Any]:
    with new_context() as context:
        message = Message("inject", COORDINATOR, body=body)
        dealer, answer = request(context, target, message, _CONNECT_S, _ANSWER_S)
        hang_up(dealer)
    reply = cast(dict[str, Any], answer.body)
    if "error" in reply:
        raise InputError(reply["error"])
    return reply
