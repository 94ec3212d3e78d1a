"""A node's way to the coordinator, and the thread that shows the node to be alive."""

from __future__ import annotations

import contextlib
import itertools
import threading
from array import array

import zmq

from wncs.emulator.support.errors import RunError
from wncs.emulator.transport.connection import Target, failure, hang_up, request
from wncs.emulator.transport.parts import pack_in_parts
from wncs.emulator.transport.sockets import Context, ZapAuthenticator, has_input, new_socket
from wncs.protocol.wire import COORDINATOR, Message, pack

ALARM = "inproc://alarm"
"""Where the thread wakes the node's inbox when the coordinator hangs up."""

# Places in `CoordinatorConnection.vitals`, which compiled loops share.
PULSE = 0  # rises while the node waits or plays, and stops if its own code hangs
PROGRESS = 1  # changes when the node gets somewhere
SYMBOL = 2
DROPPED = 3
HUNG_UP = 4

_TRIES_BEFORE_ASKING = 30
_QUEUED_MESSAGES = 8  # blocks of the trace, so a slow disk slows the run and fills no memory


def beat_interval_s(timeout_s: float) -> float:
    return min(0.5, timeout_s / 6)


class CutOffError(Exception):
    """The coordinator hung up, or no longer counts this node in."""


class CoordinatorConnection:
    def __init__(
        self, context: Context, target: Target, identity: bytes, patience_s: float
    ) -> None:
        self.vitals = array("q", [0] * 5)
        self._context, self._target, self._identity = context, target, identity
        self._patience_s = patience_s
        self._socket = target.connect(context, identity + b"+", _QUEUED_MESSAGES)
        self._socket.sndtimeo = 200
        self._lock = threading.Lock()
        self._bell = new_socket(context, zmq.PAIR)
        self._bell.bind("inproc://stop")
        self._thread: threading.Thread | None = None

    def start_beating(
        self, turn: int, interval_s: float, authenticator: ZapAuthenticator | None
    ) -> None:
        arguments = (turn, interval_s, authenticator)
        self._thread = threading.Thread(target=self._beat, args=arguments, daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        for data in pack_in_parts(message):
            self.send_packed(data)

    def send_packed(self, data: bytes) -> None:
        for tries in itertools.count(1):
            if self.vitals[HUNG_UP]:
                raise CutOffError
            with self._lock, contextlib.suppress(zmq.Again):
                self._socket.send(data)
                return
            self.vitals[PULSE] += 1
            if tries % _TRIES_BEFORE_ASKING == 0:
                self.confirm_seat()

    def confirm_seat(self) -> None:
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
                gives_up=lambda: self.vitals[HUNG_UP],
            )
        except RunError:
            if not self.vitals[HUNG_UP]:
                raise CutOffError from None
        else:
            hang_up(dealer)
            if answer.kind != "seated":
                raise CutOffError

    def close(self, linger_s: float) -> None:
        if self._thread:
            self._bell.send(b"")
            self._thread.join()
        self._bell.close()
        self._socket.linger = int(1000 * linger_s)
        hang_up(self._socket)

    def _beat(self, turn: int, interval_s: float, authenticator: ZapAuthenticator | None) -> None:
        with self._lock:
            monitor = self._socket.get_monitor_socket()
        with (
            new_socket(self._context, zmq.PAIR) as bell,
            new_socket(self._context, zmq.DEALER) as alarm,
        ):
            bell.connect("inproc://stop")
            alarm.connect(ALARM)
            poller = zmq.Poller()
            for socket in (bell, monitor, *([authenticator.socket] if authenticator else [])):
                poller.register(socket, zmq.POLLIN)
            while not has_input(bell):
                if has_input(monitor) and failure(monitor):
                    self.vitals[HUNG_UP] = 1
                    with contextlib.suppress(zmq.Again):
                        alarm.send(b"", zmq.DONTWAIT)
                if authenticator and has_input(authenticator.socket):
                    authenticator.answer()
                beat = Message("beat", COORDINATOR, turn=turn, body=self.vitals[:HUNG_UP].tolist())
                with self._lock, contextlib.suppress(zmq.Again):
                    self._socket.send(pack(beat), zmq.DONTWAIT)
                poller.poll(int(1000 * interval_s) + 1)
