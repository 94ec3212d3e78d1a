"""A node's connection to the coordinator, and the thread that shows the node to be alive."""

from __future__ import annotations

import contextlib
import itertools
import threading

import zmq

from wncs.emulator.node.messages import HeartbeatCounters
from wncs.emulator.support.errors import RunError
from wncs.emulator.transport.connection import CoordinatorAddress, failure, hang_up, request
from wncs.emulator.transport.parts import pack_in_parts
from wncs.emulator.transport.sockets import Context, ZapAuthenticator, has_input, new_socket
from wncs.protocol.kernels.records import Records
from wncs.protocol.wire import COORDINATOR, Message, pack

WAKE_UP = "inproc://wake-up"
"""Where the thread wakes the node's inbox when the coordinator hangs up."""

_TRIES_BEFORE_ASKING = 30


def heartbeat_interval_s(timeout_s: float) -> float:
    """At least six heartbeats fit in the time after which a silent node is lost."""
    return min(0.5, timeout_s / 6)


class Heartbeat:
    """A record that the node's loop, compiled or not, shares with its heartbeat thread."""

    activity: int  # rises while the node waits or plays, and stops if its own code hangs
    progress: int  # changes when the node gets further
    symbol: int  # of the payload
    dropped: int  # messages
    is_disconnected: bool  # set by the thread


class CutOffError(Exception):
    """The coordinator hung up, or no longer counts this node in."""


class CoordinatorConnection:
    """At most `queued` messages wait, so a slow disk slows the run and fills no memory."""

    def __init__(
        self,
        context: Context,
        target: CoordinatorAddress,
        identity: bytes,
        patience_s: float,
        queued: int,
    ) -> None:
        self.heartbeats = Records(Heartbeat, 1)
        self.heartbeat = self.heartbeats.records[0]
        self._context, self._target, self._identity = context, target, identity
        self._patience_s = patience_s
        self._socket = target.connect(context, identity + b"+", queued)
        self._socket.sndtimeo = 200
        self._lock = threading.Lock()
        self._stopper = new_socket(context, zmq.PAIR)
        self._stopper.bind("inproc://stop")
        self._thread: threading.Thread | None = None

    def start_heartbeat(
        self, turn: int, interval_s: float, authenticator: ZapAuthenticator | None
    ) -> None:
        arguments = (turn, interval_s, authenticator)
        self._thread = threading.Thread(target=self._send_heartbeats, args=arguments, daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        for data in pack_in_parts(message):
            self.send_packed(data)

    def send_packed(self, data: bytes) -> None:
        for tries in itertools.count(1):
            if self.heartbeat.is_disconnected:
                raise CutOffError
            with self._lock, contextlib.suppress(zmq.Again):
                self._socket.send(data)
                return
            self.heartbeat.activity += 1
            if tries % _TRIES_BEFORE_ASKING == 0:
                self.confirm_membership()

    def confirm_membership(self) -> None:
        """A silent coordinator is busy or out of reach. Ask it which, on a new connection."""
        if not self._patience_s:
            return
        enquiry = Message("enquiry", COORDINATOR, body=self._identity)
        try:
            dealer, answer = request(
                self._context,
                self._target,
                enquiry,
                self._patience_s,
                gives_up=lambda: self.heartbeat.is_disconnected,
            )
        except RunError:
            if not self.heartbeat.is_disconnected:
                raise CutOffError from None
        else:
            hang_up(dealer)
            if answer.kind != "seated":
                raise CutOffError

    def close(self, linger_s: float) -> None:
        if self._thread:
            self._stopper.send(b"")
            self._thread.join()
        self._stopper.close()
        self._socket.linger = int(1000 * linger_s)
        hang_up(self._socket)

    def _send_heartbeats(
        self, turn: int, interval_s: float, authenticator: ZapAuthenticator | None
    ) -> None:
        with self._lock:
            monitor = self._socket.get_monitor_socket()
        with (
            new_socket(self._context, zmq.PAIR) as stop,
            new_socket(self._context, zmq.DEALER) as wake_up,
        ):
            stop.connect("inproc://stop")
            wake_up.connect(WAKE_UP)
            poller = zmq.Poller()
            for socket in (stop, monitor, *([authenticator.socket] if authenticator else [])):
                poller.register(socket, zmq.POLLIN)
            while not has_input(stop):
                if has_input(monitor) and failure(monitor):
                    self.heartbeat.is_disconnected = True
                    with contextlib.suppress(zmq.Again):
                        wake_up.send(b"", zmq.DONTWAIT)
                if authenticator and has_input(authenticator.socket):
                    authenticator.answer()
                own = self.heartbeat
                counters = HeartbeatCounters(own.activity, own.progress, own.symbol, own.dropped)
                message = Message("beat", COORDINATOR, turn=turn, body=counters)
                with self._lock, contextlib.suppress(zmq.Again):
                    self._socket.send(pack(message), zmq.DONTWAIT)
                poller.poll(int(1000 * interval_s) + 1)
