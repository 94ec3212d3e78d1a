"""A run's folder as the page sees it."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wncs.emulator.report.phrases import shown_slot_s
from wncs.emulator.results.events import Event, RunStarted, plain
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.judge.findings import Grade, Verdict
from wncs.emulator.results.judge.history import Outcome
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.layout import FORMAT
from wncs.emulator.results.losses.outlook import add_outlooks
from wncs.emulator.results.stored_settings import read_settings
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.wording import percent
from wncs.emulator.transport.connection import CoordinatorAddress, inject
from wncs.emulator.transport.sockets import ADDRESS_FILE
from wncs.emulator.watch.charts import Charts
from wncs.emulator.watch.faults import Add, FaultList, Lift
from wncs.emulator.watch.history import History
from wncs.emulator.watch.tails import EventTail
from wncs.protocol.wire import HUB_ROLES, ROLES

_MOST_NODES = 18
_PLANT_KEYS = (
    *("cost", "predicted_cost", "reason", "trips"),
    *("header_attempts", "crc_failures", "auth_failures"),
)
_LOCAL = "the local engine takes no faults while it runs; use --engine zmq or shm"


class WatchedRun:
    """`target` is where faults go, if not to the private address in the folder."""

    history: History

    def __init__(self, folder: Path, target: CoordinatorAddress | None = None) -> None:
        self.folder, self._target = folder, target
        self.events = EventTail(folder)
        self._faults = FaultList(folder)
        self.has_begun = False
        self._verdicts: list[Verdict] = []
        self._judged_rounds = -1

    @property
    def report_command(self) -> str:
        return shlex.join(["wncs", "report", str(self.folder)])

    def read_on(self) -> None:
        """Take in some more of the events."""
        try:
            for event in self.events.read():
                if self.has_begun:
                    self.history.add(event)
                else:
                    self._begin(event)
        except InputError:
            raise
        except (KeyError, TypeError, IndexError, ValueError, RecursionError):
            raise InputError(
                f"{self.events.path} is damaged, or another run has replaced it; "
                "start `wncs watch` again"
            ) from None

    def _begin(self, started: Event) -> None:
        if not isinstance(started, RunStarted):
            raise ValueError("the first event is not run_started")
        if started.format > FORMAT:
            raise InputError(f"{self.folder} is of a later release; upgrade wncs-emulator")
        settings = read_settings(self.folder)
        self._forecast = Forecast(settings) if settings else None
        self.history = History(started, settings)
        self._charts = Charts(self.folder, self.history)
        self.has_begun = True

    def change_faults(self, change: Add | Lift) -> dict[str, Any]:
        """Wait for the run's answer, as `wncs inject` does."""
        if self.history.started.engine == "local":
            raise InputError(_LOCAL)
        if self.history.ending:
            raise InputError("the run has ended")
        if self._target:
            return inject(self._target, change.injection())
        if not (self.folder / ADDRESS_FILE).exists():
            raise InputError("the run is starting or ending, and takes no faults just now")
        try:
            return inject(
                CoordinatorAddress.of(str(self.folder), None, insecure=False), change.injection()
            )
        except RunError:
            raise RunError(
                "the run did not answer; if it is another user's, or on another host, "
                "start `wncs watch` with --join HOST:PORT"
            ) from None

    def verdicts(self) -> list[Verdict]:
        """Over the rounds so far."""
        history = self.history
        if self._judged_rounds != history.rounds:
            add_outlooks(history.summary, self._forecast)
            self._verdicts = Judge(
                history.summary, lambda: history.judged, self._forecast
            ).verdicts()
            self._judged_rounds = history.rounds
        return self._verdicts

    def outline(self) -> dict[str, Any]:
        """What does not change."""
        started = self.history.started
        return {key: getattr(started, key) for key in ("engine", "rounds", "symbols", "plants")} | {
            "folder": str(self.folder),
            "slotSeconds": shown_slot_s(self.history.summary),  # as the report's scripts read it
            "has_trace": bool(started.signals),
            "has_reference": any(loop.reference for loop in started.loops or ()),
            "has_grants": self.history.summary.has_grants,
            "outcomes": [outcome.label for outcome in Outcome],
            "grades": [[grade.name.lower(), grade.words] for grade in Grade],
            "no_injection": _LOCAL if started.engine == "local" else None,
            "report_command": self.report_command,
        }

    def state(self, listed: Sequence[int], charted: Sequence[int], rounds: int) -> dict[str, Any]:
        """The present state, with the figures of some plants and the charts of a few."""
        history = self.history
        summary, last = history.summary, history.recent[-1] if history.recent else None
        plants, timing = summary.plants, summary.timing
        on_time, verdicts = timing.on_time_ratio, self.verdicts()
        return {
            "rounds": history.rounds,
            "ending": history.ending and plain(history.ending),
            "is_behind": self.events.is_behind,
            "on_time": None if on_time is None else percent(on_time),
            "last_late_slots": last and last.late_slots,
            "wall_seconds": timing.wall_seconds,
            "real_time_factor": timing.real_time_factor,
            "headers": sum(plant.header_attempts for plant in plants),
            "rejected": sum(plant.crc_failures + plant.auth_failures for plant in plants),
            "firings": sum(fault.fired for fault in summary.faults),
            "outcomes": last.plants["outcome"].tolist() if last else [],
            "tripped": last.plants["tripped"].nonzero()[0].tolist() if last else [],
            "troubles": {i: v.grade for i, v in enumerate(verdicts) if v.grade > Grade.HELD},
            "plants": {
                index: {key: getattr(plants[index], key) for key in _PLANT_KEYS}
                | {
                    "why": verdicts[index].why,
                    "handshake": history.last_handshake(index),
                    "last_cost": last and float(last.plants["cost"][index]),
                }
                for index in {*listed, *charted}
            },
            "charts": self._charts.data(charted, rounds),
            "faults": self._faults.rows(summary),
            "nodes": self._nodes(),
            "log": [line._asdict() for line in reversed(history.log)],
        }

    def _nodes(self) -> dict[str, Any]:
        nodes = sorted(
            self.history.nodes.values(),
            key=lambda node: ("cause" not in node, ROLES.index(node["role"]), node["plants"]),
        )
        return {
            "count": len(nodes),
            "lost": sum("cause" in node for node in nodes),
            "first": [
                node | {"plants": ""} if node["role"] in HUB_ROLES else node
                for node in nodes[:_MOST_NODES]
            ],
        }
