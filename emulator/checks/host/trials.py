"""Short paced runs of a scenario, at its own sample time or at another."""

from __future__ import annotations

import contextlib
import math
import sys
import tempfile
from statistics import median_low

import numpy as np
from msgspec import Struct

from wncs.emulator.api.runs import run_watched
from wncs.emulator.checks.host.bare_loop import play_bare_loop
from wncs.emulator.node.shm_layout import SHORTEST_SLEEPING_SLOT_NS
from wncs.emulator.results.events import RoundEnded
from wncs.emulator.results.recorder import Watcher
from wncs.emulator.results.result import RunResult
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.tables import TIMING_LIMITS, Fault
from wncs.emulator.support.errors import InputError
from wncs.emulator.timing.late_runs import LateRuns
from wncs.emulator.timing.schedule import due_after_start_ns
from wncs.emulator.timing.slot_figures import lateness_ns

LATE_RATIO = 0.05
"""The share of slots that may be late, unless the scenario has `run.max_late_ratio`."""

_FEWEST_ROUNDS, _FEWEST_SYMBOLS = 2, 5  # the first round's handshake is not on the schedule
_SHORTEST_SYMBOL_S = 1e-9
_SLEEPING_SLOT_S = SHORTEST_SLEEPING_SLOT_NS / 1e9
_MOST_BARE_SLOTS = 250_000


class Trial(Struct):
    """What one loop measured. The bare loop has no loop time."""

    sample_time_s: float
    slots: int
    on_time_ratio: float
    longest_late_run: int
    holds: bool
    median_loop_us: float | None = None
    worst_loop_us: float | None = None
    failed_limits: list[str] = []


class Trials:
    """A sample time is given as a number of symbols, of which it must be a whole number."""

    def __init__(self, scenario: Scenario, engine: str, watcher: Watcher) -> None:
        self._scenario, self._engine, self._watcher = scenario, engine, watcher
        self._run = resolve(scenario).run
        self.own = round(self._run.sample_time_s / self._run.symbol_time_s)
        given = scenario.run.max_late_ratio
        self.late_ratio = LATE_RATIO if given is None else given

        # A few slots tell how many will fit into a trial, even if the host is far too slow.
        pace = max(1e-6, min(1.0, _SLEEPING_SLOT_S / self._run.sample_time_s))
        self._play({"run.rounds": _FEWEST_ROUNDS, "run.symbols": _FEWEST_SYMBOLS}, pace)

    @property
    def airtime_s(self) -> float:
        return self._airtime_symbols * self._run.symbol_time_s

    def play(self, sample_symbols: int, wall_s: float) -> Trial:
        """Another sample time is played as another pace, so that the plants stay as they are."""
        period_s = sample_symbols * self._run.symbol_time_s
        slot_s, gap_s = max(period_s, self.loop_s), max(self.airtime_s, self.handshake_s)
        symbols = min(self._run.symbols, math.ceil(wall_s / _FEWEST_ROUNDS / slot_s))
        symbols = max(symbols, min(self._run.symbols, _FEWEST_SYMBOLS))
        rounds = max(_FEWEST_ROUNDS, round(wall_s / (symbols * slot_s + gap_s)))
        # The radio is sped up as much as the run is slowed, so a handshake gets its true airtime.
        own_s = self._run.sample_time_s
        symbol_s = own_s / min(sample_symbols, max(1, int(own_s / _SHORTEST_SYMBOL_S)))
        values = {
            "run.rounds": rounds,
            "run.symbols": symbols,
            "run.sample_time": f"{own_s!r} s",
            "run.symbol_time": f"{symbol_s!r} s",
        }
        result = self._play(values, sample_symbols / self.own)
        timing = result._summary.timing
        assert timing.loop_us
        return Trial(
            sample_time_s=period_s,
            slots=rounds * symbols,
            on_time_ratio=timing.on_time_ratio or 0.0,
            longest_late_run=timing.longest_late_run or 0,
            holds=result.passed,
            median_loop_us=timing.loop_us.median,
            worst_loop_us=timing.loop_us.worst,
            failed_limits=[each.text for each in result._summary.expectations if not each.passed],
        )

    def play_bare(self, sample_symbols: int, wall_s: float, has_two_cores: bool) -> Trial:
        """The bare loop on the same schedule. Where nodes would sleep, it needs no second core."""
        period_s, symbols = sample_symbols * self._run.symbol_time_s, self._run.symbols
        slots = np.arange(min(_MOST_BARE_SLOTS, math.ceil(wall_s / period_s)), dtype=float)
        ticks = slots + slots // symbols * (self._airtime_symbols // sample_symbols)
        ticks = ticks[ticks * period_s < wall_s]
        due_ns = due_after_start_ns(1e9 * period_s, ticks).astype(int).tolist()
        is_pair = has_two_cores and sys.platform == "linux" and period_s < _SLEEPING_SLOT_S
        ended_ns = np.array(play_bare_loop(due_ns, is_pair))
        is_late = lateness_ns(1e9 * period_s, ticks, ended_ns) > 0
        late_ratio, longest = float(is_late.mean()), LateRuns.of(is_late).longest
        return Trial(period_s, len(ticks), 1 - late_ratio, longest, late_ratio <= self.late_ratio)

    def _play(self, values: dict[str, object], pace: float) -> RunResult:
        """Into a folder, since writing it is part of a run's work. It updates the usual times."""
        with tempfile.TemporaryDirectory(prefix="wncs-host-") as folder:
            scenario, engine = self._changed(values), self._engine
            result = run_watched(scenario, self._watcher, out=folder, engine=engine, pace=pace)
            warm = list(result._events(RoundEnded))[1:]
        loop_us = result._summary.timing.loop_us
        assert loop_us
        self.loop_s = loop_us.median / 1e6
        self.handshake_s = median_low(event.handshake_wall_s or 0.0 for event in warm)
        self._airtime_symbols = median_low(event.airtime_symbols or 0 for event in warm)
        return result

    def _changed(self, values: dict[str, object]) -> Scenario:
        """Of another length, and with only its limits on timing."""
        scenario = self._scenario
        limits = [{key: getattr(each, key) for key in TIMING_LIMITS} for each in scenario.expect]
        values = values | {
            "expect": [each for each in limits if any(v is not None for v in each.values())],
            "run.max_late_ratio": self.late_ratio,
            "run.lost_slots": None,
        }
        if scenario.channel.trace is not None:
            values["channel.trace_repeat"] = True
        with contextlib.suppress(InputError):
            return scenario.with_values(values)
        # A fault that could never fire in so short a run is refused.
        faultless, kept = scenario.with_values(values | {"faults": []}), list[Fault]()
        for fault in scenario.faults:
            with contextlib.suppress(InputError):
                kept += faultless.with_values({"faults": [fault]}).faults
        return faultless.with_values({"faults": kept})
