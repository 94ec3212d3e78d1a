"""The function `join_as_plant`, with which a user's own process is a run's plant."""

from __future__ import annotations

import contextlib
import os
import reprlib
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import zmq
from numpy.typing import ArrayLike

from wncs.emulator.node.coordinator_connection import heartbeat_interval_s
from wncs.emulator.node.messages import Ending, Failure, Hello, PlantRound, PlantWelcome, Refusal
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.wording import counted
from wncs.emulator.transport.connection import CoordinatorAddress, failure, hang_up, request
from wncs.emulator.transport.sockets import Socket, has_input, new_context
from wncs.protocol.wire import (
    COORDINATOR,
    PLANT,
    VERSION,
    BadMessageError,
    Message,
    pack_any_text,
    read_body,
    unpack,
)

_FOLDER_WAIT_S = 10.0
_LAST_MESSAGE_MS = 300  # the run's `end` may arrive just after the disconnect


@contextlib.contextmanager
def join_as_plant(
    address: str | os.PathLike[str],
    name: str,
    key: str | os.PathLike[str] | None = None,
    *,
    insecure: bool = False,
    timeout_s: float = 60.0,
) -> Iterator[PlantLink]:
    """Join a run as its plant with `external = true`. This is a context manager.

    Args:
        address: the run's HOST:PORT, which may come up later, or its folder on this host.
        name: the plant's name in the scenario.
        key: the path of a node's key, from `wncs keys`, if the run has keys.
        insecure: join beyond loopback without a key.
        timeout_s: how long to wait for a run that does not answer. From the plant's first round
            on, the scenario's `run.node_timeout` takes its place.

    Raises:
        InputError: an argument is invalid, or the run refused this plant.
        RunError: no run answered. From the link: the run failed, vanished, fell silent or gave
            this plant up.

    >>> from wncs.emulator import join_as_plant
    >>> def play(address):
    ...     with join_as_plant(address, "tank") as link:
    ...         for round in link.rounds():
    ...             level = 1.0
    ...             for _ in range(round.symbols):
    ...                 level = 0.9 * level + round.exchange(level)
    """
    target = _find(str(address), key, insecure, min(timeout_s, _FOLDER_WAIT_S))
    hello = Hello(VERSION, PLANT, str(name), host=socket.gethostname(), pid=os.getpid())
    with contextlib.ExitStack() as resources:
        context = new_context()
        resources.callback(context.destroy)
        greeting = Message("hello", COORDINATOR, body=hello)
        dealer, answer = request(context, target, greeting, timeout_s, timeout_s)
        resources.callback(hang_up, dealer)
        welcome = _read_welcome(answer, target)
        connection = _Connection(dealer, target, timeout_s, welcome.timeout_s)
        resources.enter_context(connection.beating(heartbeat_interval_s(welcome.timeout_s)))
        try:
            yield PlantLink(connection, welcome)
        except BaseException as error:
            connection.leave(f"its process raised {type(error).__name__}: {error}".rstrip(": "))
            raise
        connection.leave("it left before the run's end; loop over all of link.rounds()")


def _find(
    address: str, key: str | os.PathLike[str] | None, insecure: bool, wait_s: float
) -> CoordinatorAddress:
    """Wait for the run's folder, which may not exist yet if the run has only just started."""
    deadline_s = time.monotonic() + wait_s * (":" not in address and not address.isdigit())
    while time.monotonic() < deadline_s:
        with contextlib.suppress(InputError):
            return CoordinatorAddress.of(address, key, insecure)
        time.sleep(0.05)
    return CoordinatorAddress.of(address, key, insecure)


def _read_welcome(answer: Message, target: CoordinatorAddress) -> PlantWelcome:
    try:
        if answer.kind == "welcome":
            return read_body(answer, PlantWelcome)
        refusal = read_body(answer, Refusal)
    except BadMessageError as error:
        raise RunError(f"what answers at {target.address} is not a run: {error}") from None
    raise InputError(f"the run at {target.address} refused this plant: {refusal.text}")


class PlantLink:
    """A plant's place in a run.

    Attributes:
        sensed: how many values the run expects in each sample.
        inputs: how many values an action has.
        sample_time_s: the emulated time from one of the plant's samples to the next.

    >>> def describe(link):
    ...     return f"send {link.sensed} values every {link.sample_time_s} s"
    """

    def __init__(self, connection: _Connection, welcome: PlantWelcome) -> None:
        self._connection = connection
        self.sensed, self.inputs = welcome.sensed, welcome.inputs
        self.sample_time_s = welcome.sample_time_s

    def rounds(self) -> Iterator[Round]:
        """Wait for each round, until the run has ended.

        >>> def numbers(link):
        ...     for round in link.rounds():
        ...         for _ in range(round.symbols):
        ...             round.exchange([0.0] * link.sensed)
        ...         yield round.number
        """
        while message := self._connection.receive("round"):
            round = Round(self._connection, message, self.sample_time_s)
            yield round
            round._check_finished()


class Round:
    """One round of a plant. Call `exchange` exactly `symbols` times.

    Attributes:
        number: the round's number, from 0.
        symbols: how many of the plant's own samples the round has.
        sample_time_s: the emulated time from one of them to the next.
        resets: whether the plant should start from its initial state. It should if the run resets
            its plants, in its first round, and after a trip.
        is_stopped: true once the plant has tripped or the round has broken. From then on,
            `exchange` returns the action at rest at once, and need not be called again.

    >>> def begin(round, simulator):
    ...     return simulator.reset() if round.resets else simulator.outputs
    """

    def __init__(self, connection: _Connection, message: Message, sample_time_s: float) -> None:
        body = read_body(message, PlantRound)
        self._connection, self._turn, self._done = connection, message.turn, 0
        self.number, self.symbols, self.resets = body.round, body.symbols, body.resets
        self.sample_time_s, self.is_stopped = sample_time_s, False

    def exchange(self, y: ArrayLike) -> Any:
        """Send what was sensed, and return the action: a float, or an array for several inputs.

        >>> def play(round, simulator, y):
        ...     for _ in range(round.symbols):
        ...         y = simulator.step(round.exchange(y))
        """
        if self._done == self.symbols:
            raise self._miscounted("more often")
        if not self.is_stopped:
            self._connection.send("sense", self._turn, _samples(y))
            answer = self._connection.receive("act", "stop")
            if answer is None:
                raise RunError(f"the run ended in the middle of round {self.number}")
            self._u = np.frombuffer(read_body(answer, bytes), "<f8")
            self.is_stopped = answer.kind == "stop"
        self._done += 1
        return float(self._u[0]) if len(self._u) == 1 else self._u.copy()

    def _check_finished(self) -> None:
        if self._done < self.symbols and not self.is_stopped:
            raise self._miscounted(counted(self._done, "time"))

    def _miscounted(self, how_often: str) -> InputError:
        return InputError(
            f"round {self.number} has {counted(self.symbols, 'sample')}, but exchange was called "
            f"{how_often}; call it round.symbols times, and end a round early only by trip_limit"
        )


def _samples(y: ArrayLike) -> bytes:
    """Encode y. The run checks its length and values, so that the error can name the plant."""
    with contextlib.suppress(TypeError, ValueError):
        if (values := np.asarray(y)).dtype.kind in "fiub":
            return values.astype("<f8").tobytes()
    raise InputError(f"y is {reprlib.repr(y)}; give exchange a real number, or a list of them")


class _Connection:
    """The socket. A thread shows the process to be alive while the user's code is busy."""

    def __init__(
        self, dealer: Socket, target: CoordinatorAddress, join_s: float, node_timeout_s: float
    ) -> None:
        self._dealer, self._address = dealer, target.address
        self._patience_s, self._node_timeout_s = max(join_s, node_timeout_s), node_timeout_s
        self._monitor, self._poller = dealer.get_monitor_socket(), zmq.Poller()
        for each in (dealer, self._monitor):
            self._poller.register(each, zmq.POLLIN)
        self._lock = threading.RLock()
        self._has_ended = False

    @contextlib.contextmanager
    def beating(self, interval_s: float) -> Iterator[None]:
        stop = threading.Event()

        def beat() -> None:
            while not stop.wait(interval_s):
                self.send("beat")

        thread = threading.Thread(target=beat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def send(self, kind: str, turn: int = 0, body: object = None) -> None:
        data = pack_any_text(Message(kind, COORDINATOR, turn=turn, body=body))
        with self._lock, contextlib.suppress(zmq.Again):  # the run has gone, as `receive` finds
            self._dealer.send(data, zmq.DONTWAIT)

    def leave(self, cause: str) -> None:
        """Tell the run that this plant leaves, so that the run need not wait for its time-out."""
        if not self._has_ended:
            with self._lock:
                self._dealer.linger = _LAST_MESSAGE_MS
                self.send("failure", body=Failure(cause))

    def receive(self, *kinds: str) -> Message | None:
        """The next message of these kinds, or None if the run has ended well."""
        with self._lock:
            while not self._has_ended:
                message = self._next()
                if message.kind in kinds:
                    self._patience_s = self._node_timeout_s  # from now on, an action may stand
                    return message
                if message.kind == "beat":
                    self.send("beat")
                elif message.kind == "dismissed":
                    raise self._ended("the run gave this plant up; its warnings say why")
                elif message.kind == "end":
                    self._has_ended = True
                    if error := read_body(message, Ending).error:
                        raise RunError(f"the run has ended for this plant: {error}")
        return None

    def _next(self) -> Message:
        deadline_s = time.monotonic() + self._patience_s
        while not has_input(self._dealer):
            is_cut = has_input(self._monitor) and failure(self._monitor)
            if is_cut and not self._dealer.poll(_LAST_MESSAGE_MS):
                raise self._ended(f"the run at {self._address} has vanished")
            if (left_s := deadline_s - time.monotonic()) < 0:
                silent = f"has been silent for {self._patience_s:g} s"
                self.leave(f"it left, since the run had been silent for {self._patience_s:g} s")
                raise self._ended(
                    f"the run at {self._address} {silent}; it is suspended or cut off"
                )
            self._poller.poll(int(1000 * min(left_s, 1.0)) + 1)
        return unpack(self._dealer.recv())

    def _ended(self, cause: str) -> RunError:
        self._has_ended = True
        return RunError(cause)
