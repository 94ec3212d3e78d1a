"""Run seeded random fault schedules until one of them violates an invariant."""

from __future__ import annotations

import functools
import itertools
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from wncs.emulator.api.runs import run
from wncs.emulator.checks.fault_schedules import schedule
from wncs.emulator.checks.own_actuator import ActuatorPrograms, OwnActuator
from wncs.emulator.checks.shrinker import shrink
from wncs.emulator.results.events import FaultFired, NodeLost
from wncs.emulator.results.invariants.violations import Violation, violations
from wncs.emulator.results.result import RunResult
from wncs.emulator.scenario import Scenario
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.workers import run_tasks
from wncs.protocol.wire import ACTUATOR

RUN_BROKE = "run-broke"
"""Reported in place of an invariant's name when a run raises an error."""

NODE_LOST = "node-lost"
"""The same, when a user's program ends or falls silent."""

_MOST_VIOLATIONS_KEPT = 20


class Subject(NamedTuple):
    """What a campaign tests: the built-in nodes on an engine, or a user's actuator among them."""

    engine: str
    actuator: OwnActuator | None = None
    features: frozenset[str] | None = None  # that the actuator announces


class Failure(NamedTuple):
    number: int
    scenario: Scenario
    violations: list[Violation]


@dataclass
class Findings:
    """Counts of what was tested, and the earliest schedule that failed."""

    runs: int = 0
    rounds: int = 0
    firings: Counter[tuple[str, str]] = field(default_factory=Counter)  # by kind and target
    failure: Failure | None = None
    durations_s: list[float] = field(default_factory=list, compare=False)  # of each run

    def add(self, other: Findings) -> None:
        self.runs += other.runs
        self.rounds += other.rounds
        self.firings += other.firings
        self.durations_s += other.durations_s
        self.failure = self.failure or other.failure


def examine_result(result: RunResult, number: int = 0) -> Findings:
    found = list(itertools.islice(violations(result), _MOST_VIOLATIONS_KEPT))
    firings = Counter((event.kind, event.target) for event in result._events(FaultFired))
    failure = Failure(number, result.scenario, found) if found else None
    return Findings(1, result.rounds, firings, failure)


def examine(scenario: Scenario, subject: Subject, number: int = 0) -> Findings:
    began_s = time.monotonic()
    if subject.actuator:
        findings = _examine_program(scenario, subject.actuator, number)
    else:
        try:
            findings = examine_result(run(scenario, engine=subject.engine), number)
        except RunError as error:
            rounds = error.result.rounds if isinstance(error.result, RunResult) else 0
            broke = Violation(RUN_BROKE, rounds, None, str(error))
            findings = Findings(1, rounds, failure=Failure(number, scenario, [broke]))
    findings.durations_s = [time.monotonic() - began_s]
    return findings


def _examine_program(scenario: Scenario, actuator: OwnActuator, number: int) -> Findings:
    with ActuatorPrograms(actuator, scenario, {}, may_end=False) as programs:
        problems = []
        try:
            result = run(scenario, **programs.options)
        except RunError as error:
            assert isinstance(error.result, RunResult)
            result, problems = error.result, [str(error)]
        losses = [each for each in result._events(NodeLost) if each.role == ACTUATOR]
        lost = programs.early_endings or (programs.endings() if losses else [])
        lost += [each.text for each in losses]
    findings = examine_result(result, number)
    if texts := lost or problems:
        at = losses[0].round if losses else result.rounds
        ended = Violation(NODE_LOST if lost else RUN_BROKE, at, None, texts[0])
        earlier = findings.failure.violations if findings.failure else []
        findings.failure = Failure(number, scenario, [*earlier, ended])
    return findings


def campaign(
    base: Scenario | None,
    schedules: int,
    seed: int,
    subject: Subject,
    workers: int,
    advance: Callable[[], None] = lambda: None,
) -> Findings:
    """The findings up to the first failure, which are the same for any number of workers."""
    trial = functools.partial(_trial, base, seed, subject)
    total = Findings()
    if min(workers, schedules) == 1:
        while total.runs < schedules and total.failure is None:
            total.add(trial(total.runs))
            advance()
        return total
    early: dict[int, Findings | str] = {}
    with run_tasks(trial, range(schedules), workers) as outcomes:
        for number, value, error in outcomes:
            early[number] = value if error is None else error
            advance()
            while total.failure is None and total.runs in early:
                if isinstance(findings := early.pop(total.runs), str):
                    raise RunError(f"schedule {total.runs} could not be run: {findings}")
                total.add(findings)
            if total.failure is not None:
                break
    return total


def shrunk(failure: Failure, subject: Subject) -> tuple[Scenario, Violation]:
    """Return a smaller scenario that violates one of the same invariants, and its violation."""
    broken = {violation.invariant for violation in failure.violations}

    def reproduce(subject: Subject, scenario: Scenario) -> Violation | None:
        again = examine(scenario, subject).failure
        alike = (v for v in (again.violations if again else ()) if v.invariant in broken)
        return next(alike, None)

    local = Subject("local")
    if subject != local and not subject.actuator and reproduce(local, failure.scenario):
        subject = local  # the same trace, with no processes to start for each try
    return shrink(failure.scenario, failure.violations[0], functools.partial(reproduce, subject))


def _trial(base: Scenario | None, seed: int, subject: Subject, number: int) -> Findings:
    return examine(schedule(base, seed, number, subject.features), subject, number)
