"""A run as users read it, whether it has just ended or is loaded from its folder."""

from __future__ import annotations

import functools
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.results.stores import EVENTS, SCENARIO, SUMMARY, Event, FolderStore, Store
from wncs.emulator.results.summary import FORMAT, SummaryBuilder
from wncs.emulator.support.errors import InputError

if TYPE_CHECKING:
    from wncs.emulator.scenario import Scenario

UNFINISHED = "the run was killed, its disk filled up, or it is still going"

_ROUND_EVENTS = {
    *("header_sent", "header_accepted", "header_rejected"),
    *("ack_received", "nack_received", "ack_timeout"),
    *("fault", "trip", "plant_round", "round"),
}
_EVENT_KINDS = {
    *_ROUND_EVENTS,
    *("run_started", "run_ended", "notice"),
    *("node_joined", "node_lost", "fault_added", "fault_lifted"),
}


class PlantTrace(NamedTuple):
    """One plant's read-only arrays, each [round, symbol] but `mode`, which is [round]."""

    x: NDArray[np.float64]  # [round, symbol, state] if there are several states
    v: NDArray[np.float64]
    r: NDArray[np.float64]
    u: NDArray[np.float64]
    status: NDArray[np.uint8]
    arrival: NDArray[np.uint8]
    v_quadrature: NDArray[np.float64] | None
    r_quadrature: NDArray[np.float64] | None
    mode: NDArray[np.str_]


class RunResult:
    """A run's summary, events and trace. Get one from `run` or `load_run`."""

    def __init__(
        self, summary: dict[str, Any], store: Store, folder: Path | None, scenario: Scenario | None
    ) -> None:
        self.summary, self.folder = summary, folder
        self._store, self._scenario = store, scenario
        self._indices = {plant["name"]: index for index, plant in enumerate(summary["plants"])}
        self._columns = np.cumsum([0, *(plant["states"] for plant in summary["plants"])]).tolist()

    def __repr__(self) -> str:
        return f"<RunResult {self.status}, {self.rounds} rounds, digest {self.digest}>"

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def digest(self) -> str | None:
        """None if no round finished."""
        digest: str | None = self.summary["digest"]
        return digest

    @property
    def passed(self) -> bool:
        """Whether the run reached its end and met every expectation."""
        met = all(expectation["passed"] for expectation in self.summary["expectations"])
        return met and self.status in ("completed", "degraded")

    @property
    def rounds(self) -> int:
        """How many rounds finished."""
        return int(self.summary["rounds"])

    @property
    def plant_names(self) -> list[str]:
        return list(self._indices)

    @property
    def has_trace(self) -> bool:
        return bool(self.summary["signals"])

    @property
    def scenario(self) -> Scenario:
        """The resolved scenario, injected faults included. Loading it runs its plug-ins' files."""
        if self._scenario is None:
            from wncs.emulator.scenario import Scenario

            self._scenario = Scenario.load(Path(self.folder or "") / SCENARIO)
        return self._scenario

    def plant(self, name: str) -> dict[str, Any]:
        """A plant's entry in the summary."""
        entry: dict[str, Any] = self.summary["plants"][self._index(name)]
        return entry

    def events(self, kind: str | None = None, /, **fields: Any) -> list[Event]:
        """The events of a kind that have these fields: events("fault", plant="arm", round=2)."""
        if fields.get("plant") is not None:
            self._index(fields["plant"])
        return [
            event
            for event in self.iter_events(*[kind] if kind else [])
            if all(key in event and event[key] == value for key, value in fields.items())
        ]

    def iter_events(self, *kinds: str) -> Iterator[Event]:
        """The events of these kinds, or all, without holding them in memory."""
        for unknown in set(kinds) - _EVENT_KINDS:
            raise InputError(f"no event is called {unknown!r}; {_hint(unknown, _EVENT_KINDS)}")
        return _finished(self._store.read_events(kinds), self.rounds)

    def signal(self, name: str) -> NDArray[Any]:
        """One signal of all plants, [round, symbol, column]. For x, a column is a state."""
        if not self.has_trace:
            raise InputError("this run kept no trace; run it again with run.trace = true")
        if name not in self.summary["signals"]:
            raise InputError(
                f"no signal is called {name!r}; {_hint(name, self.summary['signals'])}"
            )
        columns = self._columns[-1] if name == "x" else len(self._indices)
        shape = (self.rounds, self.summary["symbols"], columns)
        return self._store.read_signal(name, shape[0] * shape[1] * shape[2]).reshape(shape)

    def trace(self, name: str) -> PlantTrace:
        index = self._index(name)
        x = self.signal("x")[:, :, self._columns[index] : self._columns[index + 1]]
        others: list[Any] = [
            self.signal(field)[:, :, index] if field in self.summary["signals"] else None
            for field in PlantTrace._fields[1:-1]
        ]
        return PlantTrace._make([x[:, :, 0] if x.shape[2] == 1 else x, *others, self._modes[index]])

    @functools.cached_property
    def _modes(self) -> NDArray[np.str_]:
        modes = np.full((len(self._indices), self.rounds), "self-control")
        for event in self.iter_events("plant_round"):
            modes[self._indices[event["plant"]], event["round"]] = event["mode"]
        modes.flags.writeable = False
        return modes

    def _index(self, name: str) -> int:
        if name not in self._indices:
            raise InputError(f"this run has no plant {name!r}; {_hint(name, self._indices)}")
        return self._indices[name]


def _hint(word: object, known: Any) -> str:
    from wncs.emulator.scenario.problems import suggestion

    return suggestion(str(word), sorted(known))


def _finished(events: Iterator[Event], rounds: int) -> Iterator[Event]:
    return (e for e in events if e["event"] not in _ROUND_EVENTS or e["round"] < rounds)


def load_run(folder: str | os.PathLike[str]) -> RunResult:
    """Open a run's folder. If the run was cut off, this gives its finished rounds."""
    folder = Path(folder)
    if folder.name in (SUMMARY, EVENTS) and folder.is_file():
        folder = folder.parent
    if not (folder / SUMMARY).is_file() and not (folder / EVENTS).is_file():
        problem = f"holds no {SUMMARY}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {problem}; give the folder that `wncs run` wrote")
    store = FolderStore(folder.absolute())
    try:
        summary = _stored_summary(folder) or _rebuilt_summary(store)
        return RunResult(summary, store, folder, None)
    except (KeyError, TypeError, IndexError, StopIteration):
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


def _rebuilt_summary(store: FolderStore) -> dict[str, Any]:
    rounds = sum(1 for _ in store.read_events(["round"]))
    events = _finished(store.read_events(()), rounds)
    builder = SummaryBuilder(next(events))
    ending = {"status": "failed", "error": UNFINISHED}
    for event in events:
        builder.add(event)
        if event["event"] == "run_ended":
            ending = event
    return builder.summary(ending["status"], ending["error"])
