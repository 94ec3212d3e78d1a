"""The Scenario class, and the ways to get one: from a source, or from what happened in a run."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr

from wncs.channel.faults import KINDS
from wncs.emulator.channel_logs import TraceReading
from wncs.emulator.scenario.files import writer
from wncs.emulator.scenario.files.assignments import assign, split_assignment
from wncs.emulator.scenario.files.document import Document, read_document, tidy
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.resolver import check
from wncs.emulator.scenario.tables import Tables
from wncs.emulator.scenario.values.selectors import (
    OPEN_END,
    clip,
    lost_slots_text,
    spans,
    spans_text,
)
from wncs.emulator.scenario.values.units import duration_text
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import Settings

_BUILT_IN = {"plants": [{"a": 1.5, "power_gain": 1e-4}, {"a": 1.5, "power_gain": 4e-4}]}
_DECIDES_THE_GAINS = ("channel", "plants", "run.rounds")


class Scenario(Tables):
    """A validated, immutable scenario. Its keyword arguments are the tables of a scenario file.

    A quantity is text with its unit, such as "10 dBm" or "4 us". For a plant with n states, `a`
    has the shape [n, n] and `b` the shape [n] or [n, inputs]. Invalid input raises one InputError
    that lists every problem.

    Attributes:
        run, controller, channel, header: those tables, with an attribute for each key.
        plants, faults, expect: tuples with a table for each entry.

    The members' examples use this scenario:

    >>> from wncs.emulator import Scenario
    >>> scenario = Scenario(plants=[{"name": "arm", "a": 1.2}], controller={"power": "10 dBm"})
    >>> scenario.plants[0].a, scenario.controller.power, scenario.run.rounds
    (1.2, '10 dBm', 20)
    """

    _settings: Settings = PrivateAttr()
    _trace: TraceReading | None = PrivateAttr()
    _origin: str = PrivateAttr()
    _warnings: tuple[str, ...] = PrivateAttr()

    def __init__(self, /, **tables: Any) -> None:
        problems = Problems("scenario")
        self._fill(tidy(tables, problems), problems)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Scenario:
        """Read a TOML scenario file. Paths in it are relative to the file.

        >>> from pathlib import Path
        >>> _ = Path("belt.toml").write_text('plants = [{name = "belt"}]')
        >>> Scenario.load("belt.toml").plants[0].name
        'belt'
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{shown(path)} is not a path; give that of a scenario file")
        return load_scenario(path)

    def with_values(self, values: Mapping[str, Any]) -> Scenario:
        """Return a new scenario with some keys changed.

        A key is TABLE.KEY or plants.NAME.KEY, where the name * means every plant. The value None
        restores a default. The keys "plants", "faults" and "expect" replace a whole list.

        >>> changed = scenario.with_values({"controller.power": None, "plants.*.a": 1.4})
        >>> changed.controller.power, changed.plants[0].a
        ('20 dBm', 1.4)
        """
        if not isinstance(values, Mapping):
            raise InputError(f'{shown(values)} is not a dict; write such as {{"run.seed": 2}}')
        return self._changed(list(values.items()), Problems(self._origin))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a TOML file. Functions and traces given from Python go in a folder beside it.

        >>> scenario.save("arm.toml")
        >>> Scenario.load("arm.toml") == scenario
        True
        """
        writer.save(self, Path(path))

    @classmethod
    def model_validate(cls, obj: Any, **_: Any) -> Self:
        """Build a scenario from a dict of its tables. It raises InputError, not pydantic's error.

        >>> Scenario.model_validate({"plants": [{"name": "belt"}]}).plants[0].name
        'belt'
        """
        return cls(**dict(obj))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a scenario with whole tables replaced. Unlike pydantic's own, it validates them.

        >>> scenario.model_copy(update={"run": {"rounds": 5}}).run.rounds
        5
        """
        return type(self)(**{**vars(self), **update}) if update else self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario) or vars(self) != vars(other):
            return False
        return self._settings.plants == other._settings.plants  # an absent q reads as q = 1

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def _changed(self, values: list[tuple[str, Any]], problems: Problems) -> Scenario:
        document = tidy(self, problems)
        assign(document, values, problems)
        # A run that gets a fault, or a sweep over seeds, must not depend on the trace file again.
        keys = [str(key).strip().lower() for key, _ in values]
        same_gains = not any(key == "run" or key.startswith(_DECIDES_THE_GAINS) for key in keys)
        return _build(document, problems, self._trace if same_gains else None)

    def _fill(
        self, document: Document, problems: Problems, known_trace: TraceReading | None = None
    ) -> None:
        fields, settings, trace = check(document, problems, known_trace)
        super().__init__(**fields)
        self._settings = settings
        self._trace = trace
        self._origin = problems.origin
        self._warnings = tuple(problems.warnings)


def _build(
    document: Document, problems: Problems, known_trace: TraceReading | None = None
) -> Scenario:
    scenario = Scenario.__new__(Scenario)
    scenario._fill(document, problems, known_trace)
    return scenario


def load_scenario(
    source: Scenario | str | os.PathLike[str] | Mapping[str, Any] | None,
    assignments: Iterable[str] = (),
) -> Scenario:
    """A scenario from any source (None is the built-in one), after `--set` texts KEY=VALUE."""
    if isinstance(source, Scenario):
        problems = Problems(source._origin)
        values = _values(assignments, problems)
        return source._changed(values, problems) if values or problems else source
    if source is None or isinstance(source, Mapping):
        problems = Problems("built-in scenario" if source is None else "scenario")
        document = tidy(_BUILT_IN if source is None else source, problems)
    elif isinstance(source, str | os.PathLike):
        problems = Problems(os.fspath(source))
        document = read_document(Path(source), problems)
    else:
        raise InputError(f"{shown(source)} is not a scenario; give a Scenario, a path or a dict")
    assign(document, _values(assignments, problems), problems)
    return _build(document, problems)


def _values(assignments: Iterable[str], problems: Problems) -> list[tuple[str, Any]]:
    values = []
    for text in assignments:
        with problems.noting("--set"):
            values.append(split_assignment(text))
    return values


def resolve(scenario: Scenario) -> Settings:
    """What the nodes get: counts expanded, SI units, and every plant in discrete time."""
    return scenario._settings


def warnings_of(scenario: Scenario) -> tuple[str, ...]:
    """What is allowed but probably not meant. A run and a design both pass these on."""
    return scenario._warnings


def trace_of(scenario: Scenario) -> TraceReading | None:
    """What was read from the file of a measured channel."""
    return scenario._trace


def plants_named(scenario: Scenario, name: str) -> tuple[int, ...]:
    """The index of a plant, or those of all members of a count."""
    return Directory("plant", [plant.name for plant in resolve(scenario).plants]).family(name)


def write_resolved(scenario: Scenario, folder: str | os.PathLike[str]) -> None:
    """Write folder/scenario.toml with its defaults spelt out, and all that it needs beside it."""
    writer.save_resolved(scenario, resolve(scenario), Path(folder) / "scenario.toml")


def add_fault(
    scenario: Scenario, fields: Mapping[str, Any], from_round: int, tick: int = 0
) -> Scenario:
    """Append a fault that fires in no round before `from_round`. The run has passed `tick`."""
    extended = scenario.with_values({"faults": [*scenario.faults, fields]})
    fault = extended.faults[-1]
    rounds = clip(spans(fault.rounds), from_round, OPEN_END)
    last_round = scenario.run.rounds - 1
    if not clip(rounds, 0, last_round):
        fix = f"select among {from_round} to {last_round}"
        raise InputError(
            f"faults.{fault.name}.rounds: those rounds have begun, so it could never fire; "
            + (fix if from_round <= last_round else "the run is in its last round")
        )
    own, slot_s = resolve(extended).faults[-1], resolve(extended).run.sample_time_s
    if own.at_tick is not None and own.duration_ticks and own.at_tick + own.duration_ticks <= tick:
        raise InputError(
            f"faults.{fault.name}.at: the run is already at {duration_text(tick * slot_s)}, so it "
            "could never fire; give a later time, or only a duration to begin with the next round"
        )
    return extended.with_values({f"faults.{fault.name}.rounds": spans_text(rounds)})


def with_lost_slots(scenario: Scenario, lost: Iterable[tuple[int, int]]) -> Scenario:
    """`lost` has the first and the last slot of each stretch that a paced run lost."""
    return scenario.with_values({"run.lost_slots": lost_slots_text(tuple(lost))})


def lift_fault(scenario: Scenario, name: str, from_round: int) -> Scenario:
    """End a fault before `from_round`, or remove it if it could not have fired by then."""
    names = [str(fault.name) for fault in scenario.faults]
    fault = scenario.faults[Directory("fault", names).one(name)]
    rounds = clip(spans(fault.rounds), 0, from_round - 1)
    if clip(rounds, KINDS[fault.kind].first_round, scenario.run.rounds - 1):
        return scenario.with_values({f"faults.{fault.name}.rounds": spans_text(rounds)})
    if any(expectation.fired == fault.name for expectation in scenario.expect):
        raise InputError(
            f"faults.{fault.name}: an [[expect]] needs it to fire, and its rounds have not begun; "
            "lift it once they have"
        )
    return scenario.with_values({"faults": [f for f in scenario.faults if f is not fault]})
