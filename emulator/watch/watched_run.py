"""A run's folder as the page sees it."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from wncs.emulator.report.phrases import shown_slot_s
from wncs.emulator.results.events import Event, FaultChanged, RunStarted
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.judge.findings import Grade, Verdict, ending, worst_first
from wncs.emulator.results.judge.history import Outcome
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.layout import FORMAT
from wncs.emulator.results.losses.outlook import add_outlooks
from wncs.emulator.results.result import read_run
from wncs.emulator.results.stored_settings import read_settings
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.wording import percent
from wncs.emulator.transport.connection import CoordinatorAddress, inject
from wncs.emulator.transport.sockets import ADDRESS_FILE
from wncs.emulator.watch.activity import Activity, ActivityMonitor
from wncs.emulator.watch.charts import Charts
from wncs.emulator.watch.faults import Add, FaultList, Lift
from wncs.emulator.watch.history import History
from wncs.emulator.watch.tails import EventTail
from wncs.protocol.settings import Settings
from wncs.protocol.wire import HUB_ROLES, ROLES

_MOST_NODES = 18
_MOST_MISSED_EXPECTATIONS = 5
_PLANT_KEYS = ("cost", "predicted_cost", "reason", "trips", "header_attempts")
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
        self._rows: list[dict[str, Any]] = []
        self._judged_rounds = self._tabled_rounds = -1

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
                if isinstance(event, FaultChanged):
                    self._read_settings()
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
        self.history = History(started, self._read_settings())
        self.charts = Charts(self.folder, self.history)
        self._activity = ActivityMonitor(self.events, self.history)
        self.has_begun = True

    def _read_settings(self) -> Settings | None:
        """They hold the faults, from which the judge knows what cost is to be expected."""
        settings = read_settings(self.folder)
        self._forecast = Forecast(settings) if settings else None
        return settings

    def change_faults(self, change: Add | Lift) -> dict[str, Any]:
        """Wait for the run's answer, as `wncs inject` does."""
        if self.history.started.engine == "local":
            raise InputError(_LOCAL)
        if self.history.ending:
            raise InputError("the run has ended")
        if self._activity.look() is Activity.SUSPENDED:
            raise InputError("the run is suspended, and takes no faults until it goes on")
        answer = self._inject(change.injection())
        if isinstance(change, Add):  # its event may be read only after the page has asked again
            self.history.injected[answer["fault"]] = answer["round"]
        return answer

    def _inject(self, injection: dict[str, object]) -> dict[str, Any]:
        if self._target:
            return inject(self._target, injection)
        if not (self.folder / ADDRESS_FILE).exists():
            raise InputError("the run is starting or ending, and takes no faults just now")
        try:
            return inject(CoordinatorAddress.of(str(self.folder), None, insecure=False), injection)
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

    def ending(self) -> dict[str, Any] | None:
        """How the run ended, in the terminal's words and with what went wrong."""
        if not (ended := self.history.ending):
            return None
        summary = replace(self.history.summary, status=ended.status)
        if ended.status in ("completed", "degraded"):  # only these are checked
            summary.expectations = read_run(self.folder)._summary.expectations
        grade, words = ending(summary)
        causes = [f"FAILED: {each.text}" for each in summary.expectations if not each.passed]
        if (more := len(causes) - _MOST_MISSED_EXPECTATIONS) > 1:
            causes[_MOST_MISSED_EXPECTATIONS:] = [f"and {more:,} more in summary.json"]
        if ended.status == "failed" and ended.error:
            causes.append(ended.error)
        verdict = {"grade": grade, "words": words, "causes": causes}
        return {"status": ended.status, "rounds": summary.rounds} | verdict

    def state(self, charted: Sequence[int], rounds: int) -> dict[str, Any]:
        """The present state, with the figures of all plants and the charts of a few."""
        history = self.history
        summary, last = history.summary, history.recent[-1] if history.recent else None
        timing, verdicts = summary.timing, self.verdicts()
        troubled = [i for i in worst_first(verdicts) if verdicts[i].grade > Grade.HELD]
        return self._faults.state(summary, history.injected) | {
            "rounds": history.rounds,
            "ending": self.ending(),
            "activity": self._activity.look(),
            "rounds_behind": self._activity.rounds_behind,
            "silent_seconds": int(self.events.silent_s),
            "on_time": None if timing.on_time_ratio is None else percent(timing.on_time_ratio),
            "last_late_slots": last and last.late_slots,
            "wall_seconds": timing.wall_seconds,
            "real_time_factor": timing.real_time_factor,
            "firings": sum(fault.fired for fault in summary.faults),
            "outcomes": history.outcomes(),
            "tripped": last.plants["tripped"].nonzero()[0].tolist() if last else [],
            "troubled": troubled,  # the worst first
            "plants": self._plants(),
            "charts": self.charts.data(charted, rounds),
            "nodes": self._nodes(),
            "log": [line._asdict() for line in reversed(history.log)],
            "older_lines": history.lines - len(history.log),
        }

    def _plants(self) -> list[dict[str, Any]]:
        """The page has them all, so that it can still search and sort once the server has gone."""
        history = self.history
        if self._tabled_rounds != history.rounds:
            costs = history.recent[-1].plants["cost"].tolist() if history.recent else None
            pairs = zip(history.summary.plants, self.verdicts(), strict=True)
            self._tabled_rounds = history.rounds
            self._rows = [
                {key: getattr(plant, key) for key in _PLANT_KEYS}
                | {
                    "grade": verdict.grade,
                    "why": verdict.why,
                    "handshake": history.last_handshake(index),
                    "rejected": plant.crc_failures + plant.auth_failures,
                    "last_cost": costs and costs[index],
                    "last_trip": history.last_trips.get(index),
                }
                for index, (plant, verdict) in enumerate(pairs)
            ]
        return self._rows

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
