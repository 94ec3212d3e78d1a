"""Simplify a scenario for as long as it still violates an invariant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from wncs.channel.faults import KINDS
from wncs.emulator.results.invariants.violations import Violation
from wncs.emulator.scenario import Scenario, resolve, spans
from wncs.emulator.scenario.tables import SECTIONS, Fault, Table
from wncs.emulator.support.errors import InputError

Change = dict[str, Any]

_MOST_RUNS = 400
_FAULT_IDENTITY = ("name", "kind", "target", "node")
_KEPT_KEYS = ("seed", "rounds", "symbols", "name", "count")


def shrink(
    scenario: Scenario, found: Violation, reproduce: Callable[[Scenario], Violation | None]
) -> tuple[Scenario, Violation]:
    """Take any simplification that `reproduce` still finds a violation in, until none is left."""
    tried = {scenario}
    while True:
        for change in _simplifications(scenario, found):
            if len(tried) > _MOST_RUNS:
                return scenario, found
            try:
                simpler = scenario.with_values(change)
            except InputError:
                continue  # such as a fault left without the round that it needs
            if simpler in tried:
                continue
            tried.add(simpler)
            if again := reproduce(simpler):
                scenario, found = simpler, again
                break
        else:
            return scenario, found


def _simplifications(scenario: Scenario, found: Violation) -> Iterator[Change]:
    """Yield changes to try, the largest first.

    Names are kept, because they seed the random streams.
    """
    run, faults = scenario.run, scenario.faults
    yield {"expect": []}
    for rounds in (1, 2, found.round + 1):
        if rounds < run.rounds:
            yield _shortened(scenario, "rounds", rounds)
    yield from _fewer_plants(scenario, found)
    for fault in faults:
        yield {"faults": [fault]}
    for fault in faults:
        yield {"faults": [other for other in faults if other is not fault]}
    for symbols in (1, run.symbols // 2, run.symbols - 1):
        if 0 < symbols < run.symbols:
            yield _shortened(scenario, "symbols", symbols)
    for fault in faults:
        for key in _changed_keys(fault, _FAULT_IDENTITY):
            yield {f"faults.{fault.name}.{key}": None}
    for name in SECTIONS:
        yield from _defaults(name, getattr(scenario, name))
    manual_gains = {"plants.*.k": None, "plants.*.g": None}
    yield {"controller.design": None} | manual_gains
    for key in sorted({k for plant in scenario.plants for k in _changed_keys(plant, _KEPT_KEYS)}):
        yield {f"plants.*.{key}": None}
    yield {"plants.*.a": None, "plants.*.b": None}
    yield {"run.seed": None}


def _shortened(scenario: Scenario, key: str, count: int) -> Change:
    """A change to fewer rounds or symbols, without the faults that would no longer fire."""

    def still_fires(fault: Fault) -> bool:
        selected = spans(getattr(fault, key))
        earliest = KINDS[fault.kind].first_round if key == "rounds" else 0
        return max(earliest, selected[0][0] if selected else 0) < count

    return {f"run.{key}": count, "faults": list(filter(still_fires, scenario.faults))}


def _fewer_plants(scenario: Scenario, found: Violation) -> Iterator[Change]:
    names = [plant.name for plant in resolve(scenario).plants]
    half = len(names) // 2
    choices = [[found.plant] if found.plant else [], names[:half], names[half:]]
    choices += ([other for other in names if other != name] for name in names[:8])
    for kept in choices:
        if 0 < len(kept) < len(names):
            yield _only_plants(scenario, set(kept))


def _only_plants(scenario: Scenario, kept: set[str]) -> Change:
    settings = resolve(scenario)
    names = [plant.name for plant in settings.plants]
    entries = (entry for entry in scenario.plants for _ in range(entry.count))
    plants = [
        entry.model_copy(update={"name": name, "count": 1})
        for entry, name in zip(entries, names, strict=True)
        if name in kept
    ]
    faults = []
    for fault, resolved in zip(scenario.faults, settings.faults, strict=True):
        if resolved.plants is None:
            faults.append(fault)
        elif affected := tuple(names[index] for index in resolved.plants if names[index] in kept):
            faults.append(fault.model_copy(update={"plant": affected}))
    return {"plants": plants, "faults": faults}


def _defaults(name: str, table: Table) -> Iterator[Change]:
    keys = [f"{name}.{key}" for key in _changed_keys(table, _KEPT_KEYS)]
    yield dict.fromkeys(keys)
    for key in keys:
        yield {key: None}


def _changed_keys(table: Table, kept: tuple[str, ...]) -> list[str]:
    fields = type(table).model_fields
    return [key for key, value in table if key not in kept and value != fields[key].default]
