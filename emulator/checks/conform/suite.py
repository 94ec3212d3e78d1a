"""Choose a role's cases, and run them against a program or a device."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Collection, Generator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct

from wncs.emulator.checks.conform import actuator_cases, plant_cases
from wncs.emulator.checks.conform.actuator_tester import ActuatorTester
from wncs.emulator.checks.conform.cases import EXIT, KEYS, Case, PlantShape, Tester
from wncs.emulator.checks.conform.link import Link, Mismatch, Undecided
from wncs.emulator.checks.user_program import Command
from wncs.emulator.runtime.options import Options
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.transport.keys import make_keys
from wncs.protocol.wire import ACTUATOR, CONTROLLER, PLANT

_ROLES: dict[str, tuple[Sequence[Case[Any]], Callable[[Link, PlantShape], Tester]]] = {
    ACTUATOR: (actuator_cases.CASES, lambda link, shape: ActuatorTester(link)),
    PLANT: (plant_cases.CASES, plant_cases.PlantTester),
}
_WHY_SKIPPED = {
    KEYS: "there are no keys; put {key} in the command, or give --listen a --key",
    EXIT: "the device would have to be started again; add --with exit",
}


class Outcome(Struct, omit_defaults=True):
    """How one case went. `sent` has the last messages before a failure."""

    id: str
    name: str
    rule: str
    status: Literal["passed", "failed", "skipped"]
    duration_s: float = 0.0
    reason: str = ""  # for a skip
    sent: list[str] = []
    wanted: str = ""
    came: str = ""
    output: str = ""

    def explanation(self) -> list[str]:
        """A failure, line by line."""
        parts = {"rule": [self.rule], "sent": self.sent, "wanted": [self.wanted]}
        parts |= {"came": [self.came], "output": self.output.splitlines()}
        return [
            f"{label + ':' if at == 0 else '':8}{line}"
            for label, lines in parts.items()
            for at, line in enumerate(lines)
        ]


def cases_of(role: str, chosen: Collection[str] = ()) -> list[Case[Any]]:
    """The cases with these ids or names, or all of them."""
    if role not in _ROLES:
        what = "has no cases, as no program can be one yet" if role == CONTROLLER else "is no role"
        raise InputError(f"{role} {what}; give {' or '.join(_ROLES)}")
    cases, _ = _ROLES[role]
    known = {word.lower(): case.id for case in cases for word in (case.id, case.name)}
    for word in chosen:
        if word.lower() not in known:
            raise InputError(f"--case {word}: the {role} has no such case; --list shows them")
    ids = {known[word.lower()] for word in chosen}
    return [case for case in cases if case.id in ids or not ids]


@dataclass(frozen=True)
class Suite:
    """What to test. A case that is `chosen` runs even if the node may lack what it needs."""

    role: str
    command: Command | None
    listener: Options = Options(listen="127.0.0.1:0")  # noqa: RUF009 (it is frozen)
    chosen: Collection[str] = ()
    asked_for: Collection[str] = ()
    shape: PlantShape = PlantShape()  # noqa: RUF009
    seed: int = 0
    timeout_s: float = 3.0

    def __post_init__(self) -> None:
        needs = sorted({case.needs for case in cases_of(self.role) if case.needs} - {KEYS})
        for need in set(self.asked_for) - set(needs):
            raise InputError(f"--with {need}: no case needs that; {suggestion(need, needs)}")

    def run(self, say: Callable[[str], object] = lambda text: None) -> Generator[Outcome]:
        """Close the iterator if it is not used up, so that the program is ended."""
        cases = cases_of(self.role, self.chosen)
        with ExitStack() as resources:
            listener, node_key = self.listener, None
            if self.command and self.command.takes_key:
                folder = resources.enter_context(tempfile.TemporaryDirectory(prefix="wncs-"))
                own_key, node_key = make_keys(Path(folder))
                listener = Options(listen=listener.listen, key=own_key)
            link = Link(self.role, self.command, listener, node_key, self.timeout_s, say)
            resources.callback(link.close)
            tester = _ROLES[self.role][1](link, self.shape)
            met = {*self.asked_for, *[KEYS] * bool(listener.key), *[EXIT] * bool(self.command)}
            for case in cases:
                need = case.needs
                if not need or need in {*met, *link.features} or (self.chosen and need != KEYS):
                    yield self._play(case, tester)
                else:
                    reason = _WHY_SKIPPED.get(need, f"a node may lack this; add --with {need}")
                    yield Outcome(case.id, case.name, case.rule, "skipped", reason=reason)

    def _play(self, case: Case[Any], tester: Tester) -> Outcome:
        link, started_s = tester.link, time.monotonic()
        outcome = Outcome(case.id, case.name, case.rule, "passed")
        tester.random.seed(f"{self.seed} {case.id}")
        link.sent.clear()
        try:
            case.play(tester)
            tester.finish_case()
        except Undecided as doubt:
            outcome.status, outcome.reason = "skipped", str(doubt)
        except Mismatch as mismatch:
            outcome.status, outcome.sent = "failed", list(link.sent)
            outcome.wanted, outcome.came = mismatch.wanted, mismatch.came
            tester.forget()
            link.disconnect()
            outcome.output = link.program.last_output() if link.program else ""
        link.adds_unknown = False
        outcome.duration_s = round(time.monotonic() - started_s, 3)
        return outcome
