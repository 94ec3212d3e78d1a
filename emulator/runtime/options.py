"""How to run a scenario. Nothing here changes its results."""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import listed, shown
from wncs.protocol.choices import LateSlots
from wncs.protocol.settings import Settings
from wncs.protocol.wire import MAX_MESSAGE_BYTES

ENGINES = ("zmq", "shm", "local")
_FASTEST_PACE, _LONGEST_SLOT_S = 1e-6, 3600


def largest_group(settings: Settings) -> int:
    """The most plants whose pilots fit in one message."""
    controller = settings.controller
    # Each antenna hears a real and an imaginary part.
    copies = 2 * controller.antennas if controller.uses_precoders else 1
    return MAX_MESSAGE_BYTES // (8 * copies * settings.channel.pilots + 8 * (copies - 1) + 200)


def check_repeatable(scenario: Scenario, what: str) -> None:
    """`what`, such as "a sweep", makes many runs that nobody attends."""
    if own := _external_plants(scenario):
        raise InputError(
            f"{listed(own)} has external = true, and no process of yours can join the runs of "
            f"{what}; set external = false to use its model, or call run in a loop of your own"
        )


def _external_plants(scenario: Scenario) -> list[str]:
    return [plant.name for plant in resolve(scenario).plants if plant.external]


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `run` that say where and how fast it runs."""

    engine: str = "zmq"
    group: int = 1
    pace: float | Literal["auto"] | None = None
    pack: bool | None = None
    cores: Iterable[int] | None = None
    priority: bool = False
    listen: str | None = None
    external: str | Iterable[str] = ()
    key: str | os.PathLike[str] | None = None
    insecure: bool = False

    def check(self, scenario: Scenario, has_folder: bool = False) -> None:
        if problems := [*self._bad_values(scenario), *self._misfits(scenario, has_folder)]:
            raise InputError("\n".join(problems))

    def allows_shm(self, scenario: Scenario) -> bool:
        """Whether the run could be made on `shm`, which it cannot if others start its nodes."""
        return not any(replace(self, engine="shm")._misfits(scenario, has_folder=True))

    def warnings(self, scenario: Scenario) -> Iterable[str]:
        """The scenario's keys that these options leave without effect."""
        run = scenario.run
        if run.max_late_ratio is not None and self.pace is None:
            yield "run.max_late_ratio is not judged, as the run has no --pace"
        if resolve(scenario).run.loses_late_slots and self.pace is None:
            yield 'run.late_slots = "lost" loses no slot, as the run has no --pace'
        if run.late_slots == LateSlots.LOST and run.lost_slots and self.pace is not None:
            yield (
                "run.lost_slots replays the losses of an earlier run, so this run's late slots "
                "are not lost; remove that key to lose them"
            )

    def _bad_values(self, scenario: Scenario) -> Iterable[str]:
        if self.engine not in ENGINES:
            hint = suggestion(str(self.engine), ENGINES)
            yield f"--engine: there is no {shown(self.engine)}; {hint}"
        settings = resolve(scenario)
        most, symbol_s = largest_group(settings), settings.run.sample_time_s
        if not isinstance(self.group, numbers.Integral) or self.group < 1:
            yield f"--group: {self.group!r} is not a number of plants; give 1 or more"
        elif self.engine != "local" and min(self.group, len(settings.plants)) > most:
            yield f"--group: so many plants' pilots do not fit a message; give at most {most}"
        if self.pace not in (None, "auto") and not (
            isinstance(self.pace, numbers.Real) and float(self.pace) >= _FASTEST_PACE
        ):
            yield f"--pace: {self.pace!r} is no slowdown; give 1 for real time, more, or auto"
        elif isinstance(self.pace, numbers.Real) and self.pace * symbol_s > _LONGEST_SLOT_S:
            slowest = _LONGEST_SLOT_S / symbol_s
            yield f"--pace: a slot would last over an hour; give at most {slowest:g}"

    def _misfits(self, scenario: Scenario, has_folder: bool) -> Iterable[str]:
        if self.engine == "local":
            for name in ("pace", "cores", "priority", "listen", "external"):
                if getattr(self, name):
                    yield f"--{name}: the local engine is one unpaced process; use zmq or shm"
        own = _external_plants(scenario)
        if own and self.engine in ("local", "shm"):
            yield (
                f"--engine: {listed(own)} has external = true, and no process of yours can join "
                f"the {self.engine} engine; use zmq"
            )
        fmus = [plant.name for plant in resolve(scenario).plants if plant.fmu]
        if fmus and self.engine == "shm":
            yield f"--engine: shm cannot run the FMU of {listed(fmus)}; use zmq or local"
        if self.engine == "zmq" and sys.platform == "win32":
            yield "--engine: zmq forks its nodes, which Windows cannot; use local, WSL or compose"
        if self.engine == "shm" and sys.platform != "linux":
            yield "--engine: shm needs Linux; use zmq or local"
        if self.engine == "shm" and os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
            yield "--engine: shm needs compiled code; unset NUMBA_DISABLE_JIT, or use local or zmq"
        if self.engine == "shm" and self.external:
            yield "--external: shm starts its own nodes, since they share memory; use --engine zmq"
        if self.pack and self.engine != "shm":
            yield "--pack: only shm packs roles together; add --engine shm, or use --group"
        named = {
            fold(text)
            for text in (
                [self.external] if isinstance(self.external, str) else map(str, self.external)
            )
        }
        if own and self.engine == "zmq" and not (self.listen or has_folder):
            yield (
                f"{listed(own)} has external = true, so a process of yours must be able to join; "
                "give the run --listen HOST:PORT, or a folder with --out"
            )
        elif named - {fold(f"plant:{name}") for name in own} - {""} and not self.listen:
            yield "--external: those nodes need an address to join; add --listen HOST:PORT"
        if self.insecure and self.key:
            yield "--insecure: this contradicts --key (or WNCS_KEY); give one of them"
