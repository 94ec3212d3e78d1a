"""The connection to the node under test, on which the cases play the rest of a run."""

from __future__ import annotations

import math
import reprlib
import secrets
import time
from collections import deque
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path

import msgspec

from wncs.emulator.checks.user_program import Command, UserProgram
from wncs.emulator.coordinator.router import Peer, Router
from wncs.emulator.node.coordinator_connection import heartbeat_interval_s
from wncs.emulator.node.messages import Ending, HeartbeatCounters, Hello, Refusal
from wncs.emulator.runtime.options import Options
from wncs.protocol.wire import (
    COORDINATOR,
    PLANT,
    TURN_BITS,
    VERSION,
    BadMessageError,
    Body,
    Message,
    pack_any_text,
    read_body,
    unpack,
)

PLANT_NAME = "plant-1"
FIRST_TURN = 0xABCDE << TURN_BITS

_UNKNOWN_KINDS = {"rounds": {"round": 9}, "ac": b"1", "ending": {}, "header2": None, "": None}
_KNOWN_KINDS = ("hello", "ready", "pilot", "ack", "start", "act", "report", "sense", "failure")
_UNKNOWN_KEYS = {"round_": [-300, 2.5, None, {"symbols": 9}], "s": b"\xc1", "file": "\udcff" * 40}
_START_S, _CONNECT_S = 20.0, 60.0  # for a program's hello, and for that of a device
_PROMPT_S = 2.0  # a device that is not back by then may need its user
_LOOK_S = 0.05
_SHOWN_MESSAGES = 5

_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 100
_brief.maxdict = _brief.maxlist = _brief.maxtuple = 12


class Mismatch(Exception):
    """The node broke the case's rule."""

    def __init__(self, wanted: str, came: str) -> None:
        self.wanted, self.came = wanted, came


class Undecided(Exception):
    """What the node sends cannot show whether it keeps the case's rule."""


def shown(message: Message) -> str:
    kind, to, group, turn, tick, body = message
    return f"`{kind}` to {to} (group {group}, turn {turn}, tick {tick}): {_brief.repr(body)}"


def body_of(message: Message, layout: type[Body]) -> Body:
    try:
        return read_body(message, layout)
    except BadMessageError as error:
        raise Mismatch(f"a well-formed `{message.kind}`", f"{error}, in {shown(message)}") from None


class Link:
    """Starts the program anew for each `connect`. With no command, a device joins by itself."""

    def __init__(
        self,
        role: str,
        command: Command | None,
        listener: Options,
        node_key: Path | None,
        timeout_s: float,
        say: Callable[[str], object],
    ) -> None:
        self.role, self.command, self.timeout_s = role, command, timeout_s
        self.run, self.turn, self.group = secrets.token_hex(8), FIRST_TURN, 0
        self.features: Collection[str] = ()  # of the latest hello
        self.sent: deque[str] = deque(maxlen=_SHOWN_MESSAGES)
        self.adds_unknown = False  # keys to each map, and a message of a new kind before each one
        self.program: UserProgram | None = None
        self.peer: Peer | None = None
        self._listener, self._node_key, self._say = listener, node_key, say
        self._resources, self._inbox = ExitStack(), deque[tuple[Peer, bytes]]()
        self._router = None if command else Router(listener)
        self._absence: Mismatch | None = None
        self._is_just_started = self._has_joined = False
        self._hangs, self._next_beat_s, self._heard_s = 0, 0.0, 0.0

    def connect(self) -> Hello:
        """Be done with any earlier connection, and return the hello of a new one."""
        self.disconnect()
        if self._absence:  # so that a node that never comes is waited for only once
            raise self._absence
        if self.command:
            self._router = Router(self._listener)
            self._resources.callback(self._router.close)
            words = self.command.filled(str(self._router.address), PLANT_NAME, self._node_key)
            self.program = self._resources.enter_context(UserProgram(words))
            self._is_just_started = True
        return self.await_hello()

    def disconnect(self) -> None:
        if self.peer and not self.command:
            self.tell("dismissed")
        self.peer = None
        self._resources.close()
        self._inbox.clear()

    def close(self) -> None:
        if self._router and not self.command:
            self.tell("end", Ending("completed"))
            self._router.close()
        self._resources.close()

    def await_hello(self) -> Hello:
        is_first, self.peer, self.group = self.peer is None, None, 0
        wait_s = _START_S if self.command else _CONNECT_S
        deadline_s = time.monotonic() + (wait_s if is_first else 2 * self.timeout_s)
        prompt_s = time.monotonic() + _PROMPT_S * self._has_joined
        while not (message := self._next("`hello`")):
            if self._router and not self.command and time.monotonic() > prompt_s:
                self._say(f"waiting for the {self.role} to join at {self._router.address}")
                prompt_s = math.inf
            if time.monotonic() > deadline_s:
                absence = Mismatch("`hello`", "nothing; check the node's address and its key")
                self._absence = absence if is_first else None
                raise absence
        self._check_envelope(message, Message("hello", COORDINATOR))
        hello = body_of(message, Hello)
        if (hello.version, hello.role) != (VERSION, self.role):
            raise Mismatch(f"version {VERSION} and the role {self.role}", shown(message))
        is_told = self.command and "{plant}" in self.command.words
        if is_told and hello.plant and hello.plant[0] != "#" and hello.plant != PLANT_NAME:
            raise Mismatch(f"a `hello` for {PLANT_NAME}", shown(message))
        self.features, self._has_joined = hello.features or (), True
        return hello

    def next_turn(self) -> None:
        self.turn += 1

    def tell(self, kind: str, body: object = None, note: str = "") -> None:
        """Send what belongs to no round, which has the turn of the welcome."""
        self.send(kind, 0, body, note, FIRST_TURN)

    def refuse(self) -> None:
        self.send("refused", 0, Refusal("taken", "this is a test of a refusal"), turn=0)

    def send(
        self, kind: str, tick: int, body: object, note: str = "", turn: int | None = None
    ) -> None:
        message = Message(kind, self.role, self.group, self.turn if turn is None else turn, tick)
        if self.adds_unknown:
            if kind != "welcome":  # which is the first answer to a hello
                for unknown, content in _UNKNOWN_KINDS.items():
                    self._put(message._replace(kind=unknown, body=content))
            body = _with_unknown_keys(msgspec.to_builtins(body, builtin_types=(bytes,)))
            note += " (with unknown keys, among messages of unknown kinds)"
        self._put(message._replace(body=body))
        self.sent.append(f"`{kind}` (turn {message.turn}, tick {tick}) {note}".rstrip())

    def expect(
        self, kind: str, to: str, tick: int | None, ignored: Collection[str] = ()
    ) -> Message:
        """The next message, which must be this one. A tick of None may be any."""
        wanted, started_s = f"`{kind}` to {to}", time.monotonic()
        # Once it has hung, the node has failed, and each further wait is shorter.
        share = max(0.5**self._hangs, 0.1)
        silent_s = max(2 * share, 0.5) * self.timeout_s
        overdue_s = max(silent_s, 10 * share * self.timeout_s * (self.role == PLANT))
        while True:
            message, now_s = self._next(wanted), time.monotonic()
            if message and message.kind == kind:
                break
            if message and message.kind in _KNOWN_KINDS and message.kind not in ignored:
                raise Mismatch(wanted, shown(message))
            limit_s = silent_s if kind == "beat" else overdue_s
            if now_s > min(started_s + limit_s, max(started_s, self._heard_s) + silent_s):
                self._hangs += 1
                raise Mismatch(wanted, f"no `{kind}` in {now_s - started_s:.1f} s")
        if kind != "beat":
            tick = message.tick if tick is None else tick
            self._check_envelope(message, Message(kind, to, self.group, self.turn, tick))
        return message

    def exchange_beats(self, ignored: Collection[str]) -> None:
        for _ in range(2):
            self.tell("beat")
            beat = self.expect("beat", COORDINATOR, None, ignored)
            if beat.to != COORDINATOR:
                raise Mismatch(f"`beat` to {COORDINATOR}", shown(beat))
            if beat.body is not None:
                body_of(beat, HeartbeatCounters)

    def expect_to_leave(self, must_exit: bool, is_silent: bool = False) -> None:
        """The node plays no more. It may ask to join again."""
        must_exit = must_exit and self.program is not None
        wanted = "an exit" if must_exit else "nothing more of this run"
        deadline_s = time.monotonic() + (2 if must_exit else 0.5) * self.timeout_s
        while time.monotonic() < deadline_s:
            status = self.program.exit_status() if self.program else None
            if not is_silent:  # or else the node might leave only because of the silence
                self._beat_if_due()
            message = self._receive()
            if message and message.kind == "hello":
                return
            if message and message.kind in ("ready", "pilot", "ack", "act", "sense"):
                raise Mismatch(wanted, shown(message))
            if self.program and status is not None and not message:
                if status < 0:
                    raise Mismatch(wanted, f"the program {self.program.ending()}")
                return
        if must_exit:
            raise Mismatch(wanted, f"the program still ran after {2 * self.timeout_s:g} s")

    def _check_envelope(self, message: Message, wanted: Message) -> None:
        for field in ("kind", "to", "group", "turn", "tick"):
            if getattr(message, field) != (value := getattr(wanted, field)):
                raise Mismatch(f"`{wanted.kind}` whose `{field}` is {value}", shown(message))

    def _put(self, message: Message) -> None:
        assert self._router
        if self.peer:
            self._router.forward(self.peer, pack_any_text(message))

    def _beat_if_due(self) -> None:
        if (now_s := time.monotonic()) > self._next_beat_s:
            self._next_beat_s = now_s + heartbeat_interval_s(self.timeout_s)
            self._put(Message("beat", self.role, self.group, FIRST_TURN))

    def _next(self, wanted: str) -> Message | None:
        """A message, or None after a short wait."""
        self._beat_if_due()
        ending = self.program and self.program.ending()  # asked first, so its last words are read
        message = self._receive()
        if ending and not message:
            raise Mismatch(wanted, f"nothing, since the program {ending}")
        return message

    def _receive(self) -> Message | None:
        assert self._router
        if not self._inbox:
            self._router.block(_LOOK_S)
            self._inbox.extend(self._router.received())
        if not self._inbox:
            return None
        peer, data = self._inbox.popleft()
        try:
            message = unpack(data)
        except BadMessageError as error:
            came = f"{_brief.repr(data)}, which is {error}" if data else "no data or several frames"
            raise Mismatch("one frame that holds a msgpack array of six", came) from None
        if self.peer is None and (message.kind == "hello" or self._is_just_started):
            self.peer, self._is_just_started = peer, False
        elif (peer == self.peer) == (message.kind == "hello"):
            return None  # a hello again, as a run ignores it, or a dismissed connection's message
        self._heard_s = time.monotonic()
        return message


def _with_unknown_keys(value: object) -> object:
    """Each map gains keys, and has its own in another order."""
    if isinstance(value, dict):
        own = {key: _with_unknown_keys(value[key]) for key in reversed(value)}
        return _UNKNOWN_KEYS | own | {"ticks": True}
    return list(map(_with_unknown_keys, value)) if isinstance(value, list | tuple) else value
