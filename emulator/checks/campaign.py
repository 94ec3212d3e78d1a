"""Run seeded random fault schedules until one of them violates an invariant."""

from __future__ import annotations

import functools
import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from wncs.emulator.api.runs import run
from wncs.emulator.checks.fault_schedules import schedule
from wncs.emulator.checks.shrinker import shrink
from wncs.emulator.results.events import FaultFired
from wncs.emulator.results.invariants.violations import Violation, violations
from wncs.emulator.results.result import RunResult
from wncs.emulator.scenario import Scenario
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.workers import run_tasks

RUN_BROKE = "run-broke"
"""Reported in place of an invariant's name when a run raises an error."""

_MOST_VIOLATIONS_KEPT = 20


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

    def add(self, other: Findings) -> None:
        self.runs += other.runs
        self.rounds += other.rounds
        self.firings += other.firings
        self.failure = self.failure or other.failure


def examine_result(result: RunResult, number: int = 0) -> Findings:
    found = list(itertools.islice(violations(result), _MOST_VIOLATIONS_KEPT))
    firings = Counter((event.kind, event.target) for event in result._events(FaultFired))
    failure = Failure(number, result.scenario, found) if found else None
    return Findings(1, result.rounds, firings, failure)


def examine(scenario: Scenario, engine: str, number: int = 0) -> Findings:
    try:
        return examine_result(run(scenario, engine=engine), number)
    except RunError as error:
        rounds = error.result.rounds if isinstance(error.result, RunResult) else 0
        broke = Violation(RUN_BROKE, rounds, None, str(error))
        return Findings(1, rounds, failure=Failure(number, scenario, [broke]))


def campaign(
    base: Scenario | None,
    schedules: int,
    seed: int,
    engine: str,
    workers: int,
    advance: Callable[[], None] = lambda: None,
) -> Findings:
    """The findings up to the first failure, which are the same for any number of workers."""
    trial = functools.partial(_trial, base, seed, engine)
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


def shrunk(failure: Failure, engine: str) -> tuple[Scenario, Violation]:
    """Return a smaller scenario that violates one of the same invariants, and its violation."""
    broken = {violation.invariant for violation in failure.violations}

    def reproduce(engine: str, scenario: Scenario) -> Violation | None:
        again = examine(scenario, engine).failure
        alike = (v for v in (again.violations if again else ()) if v.invariant in broken)
        return next(alike, None)

    if engine != "local" and reproduce("local", failure.scenario):
        engine = "local"  # the same trace, with no processes to start for each try
    return shrink(failure.scenario, failure.violations[0], functools.partial(reproduce, engine))


def _trial(base: Scenario | None, seed: int, engine: str, number: int) -> Findings:
    return examine(schedule(base, seed, number), engine, number)
