"""Whether a run that has not ended still goes on. Its records alone cannot tell."""

from __future__ import annotations

import contextlib
import functools
import statistics
from enum import StrEnum

import psutil

from wncs.emulator.results.journal import PlayedRounds
from wncs.emulator.watch.history import History
from wncs.emulator.watch.tails import EventTail

_SUSPECT_AFTER_S = 1.0
_OVERDUE_S, _OVERDUE_ROUNDS = 3.0, 2  # they add up


class Activity(StrEnum):
    LIVE = "live"
    CATCHING_UP = "catching_up"  # the page's server is behind the records
    BEHIND = "behind"  # the nodes have played far more than is recorded
    OVERDUE = "overdue"  # no records come, though the run's process runs
    SILENT = "silent"  # no records come, and its process cannot be seen from here
    SUSPENDED = "suspended"
    ENDED = "ended"


class ActivityMonitor:
    def __init__(self, events: EventTail, history: History) -> None:
        self._events, self._history = events, history
        self._played = PlayedRounds(events.path.parent)
        self.rounds_behind = 0  # the nodes, at the last look

    def look(self) -> Activity:
        events, history = self._events, self._history
        if history.ending:
            return Activity.ENDED
        status = self._writer_status() if events.silent_s > _SUSPECT_AFTER_S else None
        if status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP):
            return Activity.SUSPENDED
        self.rounds_behind = max(0, self._played.count() - history.rounds)
        if not history.recent:  # so it is not known how long a round takes
            return Activity.BEHIND if self.rounds_behind > _OVERDUE_ROUNDS else Activity.LIVE
        round_s = statistics.median_low(each.wall_s for each in history.recent)
        overdue_s = _OVERDUE_S + _OVERDUE_ROUNDS * round_s
        if self.rounds_behind * round_s > overdue_s:
            return Activity.BEHIND
        if events.silent_s > overdue_s:
            return Activity.OVERDUE if status else Activity.SILENT
        return Activity.CATCHING_UP if events.is_behind else Activity.LIVE

    def _writer_status(self) -> str | None:
        try:
            return self._writer.status() if self._writer else None
        except psutil.Error:
            return None

    @functools.cached_property
    def _writer(self) -> psutil.Process | None:
        """The run's process: the oldest that has the events open for writing."""
        path, writers = str(self._events.path.resolve()), {}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error, OSError):
                files = (each for each in process.open_files() if each.path == path)
                if any(getattr(each, "mode", "w") != "r" for each in files):  # only Linux has it
                    writers[process.create_time(), process.pid] = process
        return writers[min(writers)] if writers else None
