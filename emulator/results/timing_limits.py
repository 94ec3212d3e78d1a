"""What the limits on timing in [[expect]] are held against."""

from __future__ import annotations

from dataclasses import dataclass, field

from wncs.emulator.results.events import RoundEnded
from wncs.emulator.timing.late_runs import LateRuns


@dataclass(slots=True)
class TimingTotals:
    """The slots of some rounds. A run of late slots ends where a round is left out."""

    symbols: int
    late_runs: LateRuns = field(default_factory=LateRuns)
    worst_loop_us: float | None = None
    longest_run_round: int = 0  # in which the longest run ended
    worst_loop_round: int = 0
    broken_round: int | None = None
    last_round: int = -1

    def add(self, event: RoundEnded) -> None:
        before = self.late_runs
        if event.round != self.last_round + 1:
            before = before._replace(closing=0)
        self.last_round = event.round
        if event.broken:
            self.broken_round = event.round
        if event.late_in_a_row:
            self.late_runs = before.then(LateRuns(self.symbols, *event.late_in_a_row))
            if self.late_runs.longest > before.longest:
                self.longest_run_round = event.round
        if event.worst_loop_us is not None and event.worst_loop_us > (self.worst_loop_us or -1.0):
            self.worst_loop_us, self.worst_loop_round = event.worst_loop_us, event.round
