"""A run as users read it, whether it has just ended or is loaded from its folder."""

from __future__ import annotations

import functools
import importlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.event_lines import plain_event, typed_event
from wncs.emulator.results.events import (
    KINDS,
    SELF_CONTROL,
    Event,
    PlantRound,
    RoundEnded,
    RoundEvent,
    plain,
)
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.layout import FORMAT, widths
from wncs.emulator.results.losses.outlook import add_outlooks
from wncs.emulator.results.plant_clock import PlantClock, References
from wncs.emulator.results.plant_trace import PlantTrace as PlantTrace
from wncs.emulator.results.slot_times import SlotColumns, StoredSlotTimes
from wncs.emulator.results.step_responses import Courses, StepResponse
from wncs.emulator.results.stored_settings import read_settings
from wncs.emulator.results.stores import EVENTS, SCENARIO, SUMMARY, FolderStore, Store
from wncs.emulator.results.summary import Summary
from wncs.emulator.results.summary_builder import UNFINISHED, SummaryBuilder, finished
from wncs.emulator.support.errors import InputError

if TYPE_CHECKING:
    from wncs.emulator.scenario import Scenario
    from wncs.protocol.settings import Settings

_ROUND_KINDS = {kind for kind, each in KINDS.items() if issubclass(each, RoundEvent)}

_Chosen = TypeVar("_Chosen", bound=Event)


class RunResult:
    """A run's summary, events and trace. `run` and `load_run` return one.

    Attributes:
        summary: the content of summary.json, as a dict. A key's suffix gives its unit, as in
            `power_w` or `loop_us`.
        folder: the run's folder, or None for a run that is kept in memory.

    The members' examples use this run:

    >>> from wncs.emulator import run
    >>> plants = [{"name": "arm"}, {"name": "belt"}]
    >>> result = run({"run": {"rounds": 3, "symbols": 50}, "plants": plants}, engine="local")
    >>> result.summary["symbol_time_s"]
    4e-06
    """

    def __init__(
        self, summary: dict[str, Any], store: Store, folder: Path | None, scenario: Scenario | None
    ) -> None:
        self.summary, self.folder = summary, folder
        self._store, self._scenario = store, scenario

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds plain values, so that it outlives any change to the types."""
        return {key: vars(self)[key] for key in ("summary", "folder", "_store", "_scenario")}

    @functools.cached_property
    def _summary(self) -> Summary:
        """`summary` with its types, for the emulator's own use."""
        return msgspec.convert(self.summary, Summary)

    @functools.cached_property
    def _settings(self) -> Settings | None:
        """For the verdicts, if they can be had without running any of the scenario's code."""
        from wncs.emulator.scenario import resolve

        return read_settings(self.folder) if self.folder else resolve(self.scenario)

    def _events(self, *types: type[_Chosen]) -> Iterator[_Chosen]:
        """Likewise `iter_events`."""
        kinds = {kind for kind, each in KINDS.items() if issubclass(each, types)}
        events = finished(self._store.read_events(typed_event, kinds), self.rounds)
        return cast("Iterator[_Chosen]", events)

    def _events_in_bulk(self) -> Iterator[Event]:
        """All of them, with a fault's firings in a row as one `Firings`."""
        return finished(self._store.read_in_bulk(), self.rounds)

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {plant.name: index for index, plant in enumerate(self._summary.plants)}

    @functools.cached_property
    def _starts(self) -> dict[str, list[int]]:
        return {
            signal: np.cumsum([0, *widths(signal, self._summary.plants)]).tolist()
            for signal in {"x", "y", "v", "r", "u", *self._summary.signals}
        }

    def __repr__(self) -> str:
        return f"<RunResult {self.status}, {self.rounds} rounds, digest {self.digest}>"

    @property
    def status(self) -> str:
        """How the run ended: "completed", "degraded" (it lost a node), "failed" or "interrupted".

        >>> result.status
        'completed'
        """
        return self._summary.status

    @property
    def digest(self) -> str | None:
        """A hash of the finished rounds' modes and signals, or None if no round finished.

        >>> run(result.scenario, engine="local").digest == result.digest
        True
        """
        return self._summary.digest

    @property
    def passed(self) -> bool:
        """Whether the run reached its end and met every expectation.

        >>> strict = result.scenario.with_values({"expect": [{"max_cost": 0.001}]})
        >>> result.passed, run(strict, engine="local").passed
        (True, False)
        """
        met = all(expectation.passed for expectation in self._summary.expectations)
        return met and self.status in ("completed", "degraded")

    @property
    def rounds(self) -> int:
        """How many rounds finished.

        >>> result.rounds
        3
        """
        return self._summary.rounds

    @property
    def plant_names(self) -> list[str]:
        """The plants' names, in the order of the columns of `signal`.

        >>> result.plant_names
        ['arm', 'belt']
        """
        return list(self._indices)

    @property
    def has_trace(self) -> bool:
        """Whether every symbol was recorded, as the scenario's `run.trace` decides.

        >>> result.has_trace
        True
        """
        return bool(self._summary.signals)

    @property
    def scenario(self) -> Scenario:
        """The scenario that was run, including any faults that were injected.

        For a run from `load_run`, the first use loads the scenario, which runs its plug-ins' code.

        >>> result.scenario.run.symbols
        50
        """
        if self._scenario is None:
            from wncs.emulator.scenario import Scenario

            stored = Scenario.load(Path(self.folder or "") / SCENARIO)
            self._scenario = self._with_lost_slots(stored)
        return self._scenario

    def _with_lost_slots(self, scenario: Scenario) -> Scenario:
        """A killed run has them only in its events."""
        from wncs.emulator.scenario.model import with_lost_slots

        if not self._summary.timing.lost_slots or self._summary.dropped_messages is not None:
            return scenario
        lost = [span for event in self._events(RoundEnded) for span in event.lost_spans]
        return with_lost_slots(scenario, lost)

    def plant(self, name: str) -> dict[str, Any]:
        """Return a plant's entry in the summary, or raise InputError for an unknown name.

        `cost` and `predicted_cost` are means per symbol over remote rounds, and `power_w` is the
        mean of v² in watts. A value that does not exist is None.

        >>> arm = result.plant("arm")
        >>> arm["remote_rounds"], arm["trips"], arm["self_control_cost"]
        (3, 0, None)
        """
        entry: dict[str, Any] = self.summary["plants"][self._index(name)]
        return entry

    def events(self, kind: str | None = None, /, **fields: Any) -> list[dict[str, Any]]:
        """Return the events of one kind, or of all kinds, whose fields have the given values.

        Each event is a dict. Rounds, attempts and symbols count from 0.

        >>> [event["attempt"] for event in result.events("header_sent", plant="arm", round=2)]
        [0]
        """
        if fields.get("plant") is not None:
            self._index(fields["plant"])
        return [
            event
            for event in self.iter_events(*[kind] if kind else [])
            if all(key in event and event[key] == value for key, value in fields.items())
        ]

    def iter_events(self, *kinds: str) -> Iterator[dict[str, Any]]:
        """Yield the events of these kinds, or all events, without holding them all in memory.

        >>> [event["round"] for event in result.iter_events("round")]
        [0, 1, 2]
        """
        for unknown in set(kinds) - KINDS.keys():
            raise InputError(f"no event is called {unknown!r}; {_hint(unknown, KINDS)}")
        events, rounds = self._store.read_events(plain_event, kinds), self.rounds
        return (e for e in events if e["event"] not in _ROUND_KINDS or e["round"] < rounds)

    def signal(self, name: str) -> NDArray[Any]:
        """Return one signal of all plants, as a read-only array [round, symbol, column].

        The names and units are those of `PlantTrace`, except `mode`. A plant has a column for each
        of its states in "x", for each output in "y", for each input in "v", "r" and "u", and one
        in the others. A run with no trace raises InputError.

        >>> result.signal("u").shape
        (3, 50, 2)
        """
        if not self.has_trace:
            raise InputError("this run kept no trace; run it again with run.trace = true")
        if name not in self._summary.signals:
            raise InputError(f"no signal is called {name!r}; {_hint(name, self._summary.signals)}")
        shape = (self.rounds, self._summary.symbols, self._starts[name][-1])
        return self._store.read_signal(name, shape[0] * shape[1] * shape[2]).reshape(shape)

    def columns(self, signal: str, name: str) -> slice:
        """Return the columns of `signal(signal)` that belong to the plant with this name.

        >>> result.columns("u", "belt")
        slice(1, 2, None)
        """
        index = self._index(name)
        if signal not in self._starts:
            raise InputError(f"no signal is called {signal!r}; {_hint(signal, self._starts)}")
        return slice(*self._starts[signal][index : index + 2])

    def slot_times(self) -> SlotColumns:
        """Return the wall times of a paced run, as a dict of arrays with an entry for each slot.

        `SlotColumns` explains them. A run that was not paced, or kept no trace, raises InputError.

        >>> list(run(result.scenario, pace=10).slot_times())
        ['round', 'symbol', 'due_s', 'began_s', 'ended_s', 'late']
        """
        stored = self._slot_times()
        return stored.columns(0, stored.count)

    def _slot_times(self) -> StoredSlotTimes:
        return StoredSlotTimes(self._summary, self._events(RoundEnded), self._store)

    def reference(self, name: str, round: int = 0) -> NDArray[np.float64] | None:
        """Return a plant's reference in one round, as [symbol, output], or None if it has none.

        For a plant with no outputs, it is the state that the plant should have: [symbol, state].

        >>> plant = {"name": "arm", "reference": [["0 us", 0], ["8 us", 1]]}
        >>> stepped = run({"run": {"rounds": 1, "symbols": 4}, "plants": [plant]}, engine="local")
        >>> stepped.reference("arm")[:, 0].tolist()
        [0.0, 0.0, 1.0, 1.0]
        """
        plant = self._summary.plants[self._index(name)]
        if not plant.reference:
            return None
        if not 0 <= round < self.rounds:
            raise InputError(f"this run has no round {round}; it finished {self.rounds}, from 0")
        symbols = self._summary.symbols
        return References([plant], self._clock).block(round * symbols, (round + 1) * symbols)

    def step_responses(self, name: str) -> list[StepResponse]:
        """Return a dict for each step of a plant's reference, and each output that it changes.

        `overshoot_percent` and `settling_time_s` are those of the mean response over the remote
        rounds with no trip. The latter is for a band of 2% of the step around the reference, and
        None if the output does not settle. A run with no trace raises InputError.

        >>> plant = {"name": "arm", "a": 1, "control": {"kp": 1.5}, "c": 1, "reference": 1}
        >>> [step] = run({"plants": [plant]}, engine="local").step_responses("arm")
        >>> round(step["overshoot_percent"]), round(step["settling_time_s"] / 4e-6)
        (50, 6)
        """
        plant = self._summary.plants[self._index(name)]
        if not (plant.reference and self.rounds):
            return []
        courses = Courses(plant, self.trace(name), self._clock, self._summary.sample_time_s)
        return list(courses.responses())

    @functools.cached_property
    def _clock(self) -> PlantClock:
        return PlantClock(self._summary, (event.tick for event in self._events(RoundEnded)))

    def _references(self) -> References | None:
        """Those of all plants, which the trace does not store."""
        plants = self._summary.plants
        return References(plants, self._clock) if any(p.reference for p in plants) else None

    def trace(self, name: str) -> PlantTrace:
        """Return one plant's signals. `PlantTrace` gives their shapes and units.

        An unknown name, or a run with no trace, raises InputError.

        >>> trace = result.trace("arm")
        >>> remote = trace.x[trace.mode == "remote"]  # [round, symbol]
        >>> bool(abs((remote**2).mean() - result.plant("arm")["cost"]) < 1e-12)
        True
        """
        index, signals = self._index(name), {"x", *self._summary.signals}

        def own(signal: str) -> Any:
            if signal not in signals:
                return None
            values = self.signal(signal)[:, :, self.columns(signal, name)]
            return values if values.shape[2] > 1 else values[:, :, 0] if values.shape[2] else None

        trace = PlantTrace._make([*map(own, PlantTrace._fields[:-1]), self._modes[index]])
        trace.y = own("y")
        return trace

    @functools.cached_property
    def _modes(self) -> NDArray[np.str_]:
        modes = np.full((len(self._indices), self.rounds), SELF_CONTROL)
        for event in self._events(PlantRound):
            modes[self._indices[event.plant], event.round] = event.mode
        modes.flags.writeable = False
        return modes

    def _index(self, name: str) -> int:
        if name not in self._indices:
            raise InputError(f"this run has no plant {name!r}; {_hint(name, self._indices)}")
        return self._indices[name]


def _hint(word: object, known: Any) -> str:
    from wncs.emulator.support.suggestions import suggestion

    return suggestion(str(word), sorted(known))


def run_folder(folder: str | os.PathLike[str]) -> Path:
    """From what a user gave, which may be one of its files."""
    folder = Path(folder)
    if folder.name in (SUMMARY, EVENTS) and folder.is_file():
        folder = folder.parent
    if not (folder / SUMMARY).is_file() and not (folder / EVENTS).is_file():
        problem = f"holds no {SUMMARY}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}; give the folder that `wncs run` wrote")
    return folder


def read_run(folder: Path) -> RunResult:
    """The rounds that the folder has recorded."""
    store = FolderStore(folder.absolute())
    try:
        result = RunResult(
            _stored_summary(folder) or _rebuilt_summary(folder, store), store, folder, None
        )
        _ = result._summary  # which checks it
        return result
    except (LookupError, TypeError, StopIteration, msgspec.ValidationError):
        raise InputError(
            f"{folder} is damaged, or is not the folder of a run; restore it, or run it again"
        ) from None


def _stored_summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if summary["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {summary['format']}, and this release reads up to {FORMAT}; "
            "upgrade wncs-emulator"
        )
    return None if summary["error"] == UNFINISHED else summary


def _rebuilt_summary(folder: Path, store: FolderStore) -> dict[str, Any]:
    builder = SummaryBuilder.of_stored(store)
    summary = builder.summary(builder.ending.status, builder.ending.error)
    if summary.faults and (settings := read_settings(folder)):
        add_outlooks(summary, Forecast(settings))
    return plain(summary)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Pickles of earlier releases name `load_run` as a member of this module."""
        if name != "load_run":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module("wncs.emulator.results.recovery").load_run
