"""Runs in which a user's program is the actuator, with one process of it for each group."""

from __future__ import annotations

import contextlib
import os
import shlex
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from wncs.actuator.handshake import FEATURES, ActuatorSettings
from wncs.emulator.checks.user_program import Command, UserProgram
from wncs.emulator.coordinator.node_registry import RefusalError, read_hello
from wncs.emulator.coordinator.router import Router
from wncs.emulator.results.events import PlainEvent
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.transport.keys import make_keys
from wncs.protocol.choices import Design
from wncs.protocol.settings import Settings
from wncs.protocol.wire import ACTUATOR, BadMessageError, unpack

_ANY_PORT = "127.0.0.1:0"
_POLL_S = 0.01
_NEEDS_OF_DESIGNS = {Design.FIXED_K: "fixed-k", Design.CODED: "coded", Design.ADAPTIVE: "coded"}


class OwnActuator(NamedTuple):
    """A command, with the coordinator's key and its own if it takes one."""

    command: Command
    keys: tuple[Path, Path] | tuple[None, None] = (None, None)

    def start(self, address: str, plant: str) -> UserProgram:
        return UserProgram(self.command.filled(address, plant, self.keys[1]))

    def features(self, scenario: Scenario) -> frozenset[str]:
        """Start it once, for what its `hello` announces. InputError if it cannot serve this."""
        settings, timeout_s = resolve(scenario), scenario.run.join_timeout_s
        with (
            contextlib.closing(Router(Options(listen=_ANY_PORT, key=self.keys[0]))) as router,
            self.start(str(router.address), settings.plants[0].name) as program,
        ):
            features, ending = _announced(router, program, timeout_s), program.ending()
        if features is None:
            cause = ending or f"sent no hello in {timeout_s:g} s"
            fix = "check that it connects to {address}, as docs/wire.md describes"
            raise InputError(_with_output(f"{self} {cause} and never joined; {fix}", program))
        if lacking := sorted(needs_of(settings) & FEATURES.keys() - features):
            cause = f'a plant {FEATURES[lacking[0]]}, and {self} does not announce "{lacking[0]}"'
            raise InputError(f"{cause}; add it to the features in its hello, or change the plant")
        return features

    def __str__(self) -> str:
        return f"`{shlex.join(self.command.words)}`"


@contextlib.contextmanager
def own_actuator(command: str | Sequence[str | os.PathLike[str]]) -> Iterator[OwnActuator]:
    checked = Command.of(command)
    if not checked.takes_key:
        yield OwnActuator(checked)
        return
    with tempfile.TemporaryDirectory(prefix="wncs-keys-") as folder:
        coordinator, node = make_keys(Path(folder))
        yield OwnActuator(checked, (coordinator, node))


def needs_of(settings: Settings) -> set[str]:
    """All that an actuator may lack, of what these settings ask of it."""
    needs = {
        name for plant in settings.plants for name in ActuatorSettings.of(settings, plant).features
    }
    return needs | set(filter(None, [_NEEDS_OF_DESIGNS.get(settings.controller.design)]))


def _announced(router: Router, program: UserProgram, timeout_s: float) -> frozenset[str] | None:
    deadline_s = time.monotonic() + timeout_s
    while time.monotonic() < deadline_s and program.exit_status(_POLL_S) is None:
        for _, data in router.received():
            try:
                hello = read_hello(unpack(data))
            except (BadMessageError, RefusalError) as error:
                cause = error.text if isinstance(error, RefusalError) else error
                raise InputError(f"the actuator's hello is refused: {cause}") from None
            if hello.role != ACTUATOR:
                raise InputError(f"the program joins as {hello.role!r}; give an actuator's command")
            return frozenset(hello.features or ())
    return None


class ActuatorPrograms(contextlib.ExitStack):
    """The processes of one run. Give `run` the `options`, and close this when it has returned."""

    def __init__(
        self,
        actuator: OwnActuator,
        scenario: Scenario,
        options: dict[str, Any],
        may_end: bool = True,
    ) -> None:
        """Unless a program `may_end`, its end fails the run at once, and not by its silence."""
        super().__init__()
        if options.get("engine", "zmq") != "zmq":
            raise InputError("a program of yours can join only the zmq engine; leave engine out")
        if given := [name for name in ("listen", "key", "external") if options.get(name)]:
            raise InputError(f"with an actuator's command, the run sets {given[0]}; leave it out")
        self._actuator, self._may_end, self._observer = actuator, may_end, options.get("on_event")
        self._programs: dict[str, UserProgram] = {}
        self.early_endings: list[str] = []  # for which the run was failed
        self._names, self._group = (
            [p.name for p in resolve(scenario).plants],
            options.get("group", 1),
        )
        own = {"engine": "zmq", "listen": _ANY_PORT, "external": [ACTUATOR]}
        self.options: dict[str, Any] = (
            options | own | {"key": actuator.keys[0], "on_event": self._observe}
        )

    def endings(self) -> list[str]:
        """Of those that failed, each with its last output. Ask before `close`, which ends all."""
        failed = {name: each for name, each in self._programs.items() if each.exit_status()}
        return [_ending(plant, program) for plant, program in failed.items()]

    def _observe(self, event: PlainEvent) -> None:
        is_joining = event["event"] == "waiting"
        if is_joining and not self._programs:
            for plant in self._names[:: self._group]:
                program = self._actuator.start(event["address"], plant)
                self._programs[plant] = self.enter_context(program)
        if self._observer:
            self._observer(event)
        if is_joining or (event["event"] == "progress" and not self._may_end):
            for plant, program in self._programs.items():
                if program.ending():
                    self.early_endings.append(_ending(plant, program))
                    raise RunError(self.early_endings[0])


def _ending(plant: str, program: UserProgram) -> str:
    text = f"the actuator of {plant} {program.ending()}"
    program.close()
    return _with_output(text, program)


def _with_output(text: str, program: UserProgram) -> str:
    lines = program.last_output().splitlines()
    return "\n    ".join([f"{text}. Its last output was:", *lines]) if lines else text
