"""Check that each expectation can be judged."""

from __future__ import annotations

from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.tables import KEYS, Expectation, Tables
from wncs.emulator.scenario.values.selectors import clip, spans
from wncs.emulator.support.wording import either

_CONDITIONS = tuple(key for key in KEYS["expect"] if key not in ("plant", "rounds"))


def checked_expectations(
    tables: Tables, plants: Directory, problems: Problems
) -> tuple[Expectation, ...]:
    """The expectations, with `fired` spelt exactly as its fault's name."""
    faults = Directory("fault", [str(fault.name) for fault in tables.faults])
    checked = []
    for number, expectation in enumerate(tables.expect, 1):
        if problems.is_full:
            break
        label = f"expect.{number}"
        _check_conditions(expectation, label, problems)
        if not clip(spans(expectation.rounds), 0, tables.run.rounds - 1):
            text = f"the rounds are 0 to {tables.run.rounds - 1}; select one of those"
            problems.add(f"{label}.rounds", text, "run.rounds")
        if expectation.plant is not None:
            with problems.noting(f"{label}.plant", "plants.name", "plants.count"):
                plants.family(expectation.plant)
        if expectation.fired is not None:
            with problems.noting(f"{label}.fired", "faults.name", "faults.kind"):
                name = faults.names[faults.one(expectation.fired)]
                expectation = expectation.model_copy(update={"fired": name})
        checked.append(expectation)
    return tuple(checked)


def has_condition(expectation: Expectation) -> bool:
    return any(getattr(expectation, key) is not None for key in _CONDITIONS)


def _check_conditions(expectation: Expectation, label: str, problems: Problems) -> None:
    if not has_condition(expectation):
        problems.add(label, f"this has no condition; add {either(_CONDITIONS)}", label)
    for measure in ("cost", "retries", "trips"):
        low, high = (getattr(expectation, f"{end}_{measure}") for end in ("min", "max"))
        if low is not None and high is not None and low > high:
            text = f"{low:g} is above max_{measure} ({high:g}), so no run could pass; swap them"
            problems.add(f"{label}.min_{measure}", text)
