"""Showing a run while it goes: a live view on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import heapq
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

from rich.console import Group, RenderableType
from rich.text import Text

from wncs.emulator.results.events import (
    CODING_FREE,
    KINDS,
    REMOTE,
    AttemptEvent,
    Calibrating,
    Compiling,
    Event,
    FaultChanged,
    FaultFired,
    Firings,
    NodeJoined,
    NodeLost,
    Notice,
    OfflineRound,
    PlantEvent,
    PlantRound,
    Progress,
    Recording,
    RoundEnded,
    RunEnded,
    Waiting,
)
from wncs.emulator.support.wording import ABSENT, COMPILING, listed, microseconds, number, percent
from wncs.emulator.terminal.console import err, is_live, plain
from wncs.emulator.terminal.layout import columns

_MOST_PLANTS = 12
_OTHER_LINES = 8
_REFRESHES_PER_S = 3
_PLAIN_LINE_EVERY_S = 10.0
_USUAL_START_S = 5.0
_SILENT_RECORDING_S = 1.0
_CALIBRATING = "calibrating: timing the loop with empty slots"
# Nearly all events are of these types, which only a live view shows, or none does.
_ONLY_LIVE = frozenset({PlantRound, OfflineRound, FaultFired, Firings})
_NEVER_SHOWN = frozenset(each for each in KINDS.values() if issubclass(each, AttemptEvent))


@dataclass(slots=True)
class PlantProgress:
    name: str
    mode: str | None = None
    scheme: str | None = None
    cost_sum: float = 0.0
    cost_symbols: int = 0
    predicted_sum: float = 0.0
    predicted_rounds: int = 0
    trips: int = 0
    faults: int = 0

    @property
    def cost(self) -> float | None:
        return self.cost_sum / self.cost_symbols if self.cost_symbols else None

    @property
    def predicted_cost(self) -> float | None:
        return self.predicted_sum / self.predicted_rounds if self.predicted_rounds else None


class RunProgress:
    """Running totals of a run.

    `add` is called between rounds and must be quick, so it draws nothing.
    """

    def __init__(self, plant_names: Sequence[str], rounds: int, symbols: int) -> None:
        self.plants = {name: PlantProgress(name) for name in plant_names}
        self.planned_rounds = rounds
        self.symbols = symbols
        self.rounds = 0  # that are played, which may be more than those recorded
        self.recorded_rounds = 0
        self.symbol = 0  # within the round under way
        self.faults: Counter[str] = Counter()
        self.late_slots: int | None = None
        self.worst_lateness_us = 0.0

    @property
    def share_done(self) -> float:
        return (self.rounds + self.symbol / self.symbols) / self.planned_rounds

    def add(self, event: Event) -> None:
        match event:
            case PlantRound():
                self._add_plant_round(event)
            case FaultFired() | Firings():
                count = len(event.symbols) or 1
                self.faults[event.fault] += count
                self.plants[event.plant].faults += count
            case Progress() if event.round >= self.rounds:
                self.rounds, self.symbol = event.round, event.symbol
            case RoundEnded():
                self.recorded_rounds = event.round + 1
                if self.recorded_rounds > self.rounds:
                    self.rounds, self.symbol = self.recorded_rounds, 0
                if event.late_slots is not None:
                    self.late_slots = (self.late_slots or 0) + event.late_slots
                    lateness_us = event.worst_lateness_us or 0.0
                    self.worst_lateness_us = max(self.worst_lateness_us, lateness_us)

    def _add_plant_round(self, event: PlantRound) -> None:
        plant = self.plants[event.plant]
        plant.mode, plant.scheme = event.mode, event.scheme
        plant.trips += event.tripped
        if plant.mode != REMOTE:
            return
        if event.cost is not None:
            plant.cost_sum += event.cost * event.live_symbols
            plant.cost_symbols += event.live_symbols
        if event.predicted_cost is not None:
            plant.predicted_sum += event.predicted_cost
            plant.predicted_rounds += 1


class LiveView:
    """Receives a run's events, shows its progress, and prints notices as they occur."""

    def __init__(self, progress: RunProgress, *, has_external_nodes: bool) -> None:
        self.notices: set[str] = set()
        self.ended = False
        self._progress = progress
        self._live = is_live(err())
        self._passed_over = _NEVER_SHOWN if self._live else _NEVER_SHOWN | _ONLY_LIVE
        self._waiting: Waiting | None = None
        self._missing_printed: list[str] = []
        self._lost_a_node = False
        self._rounds_to_record = 0
        self._is_compiling = self._is_calibrating = False
        self._printed_s = time.monotonic()
        self._first_advance: tuple[float, float] | None = None  # its time, and the share done
        # Nodes that the run starts itself are mentioned only if they are slow to join.
        self._start_s = 0 if has_external_nodes else _USUAL_START_S
        self._print_missing_from_s = self._printed_s + self._start_s

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not self._live:
            yield
            return
        from rich.live import Live

        with Live(
            get_renderable=self.view,
            console=err(),
            transient=True,
            refresh_per_second=_REFRESHES_PER_S,
            redirect_stdout=sys.stdout.isatty(),
        ):
            yield

    def add(self, events: Sequence[Event]) -> None:
        for event in events:
            if type(event) not in self._passed_over:
                self._add(event)

    def _add(self, event: Event) -> None:
        match event:
            case PlantEvent():
                self._progress.add(event)
            case Progress(symbol=self._progress.symbols):
                pass  # the round's own event follows, and keeps the share and the count in step
            case RoundEnded() | Progress():
                self._progress.add(event)
                self._advance()
            case Recording():
                self._rounds_to_record = self._progress.rounds = event.rounds
                self._progress.symbol = 0
                self._printed_s = time.monotonic() - _PLAIN_LINE_EVERY_S + _SILENT_RECORDING_S
            case RunEnded():
                self.ended = True
            case Waiting():
                self._wait(event)
            case Compiling():
                self._is_compiling, self._waiting = True, None
                self._print(COMPILING)
            case Calibrating():
                self._is_calibrating, self._is_compiling, self._waiting = True, False, None
                if not (self._live or self._start_s):  # only a link to others makes it slow
                    self._print(_CALIBRATING)
            case Notice():
                self.notices.add(event.text)
                self._print(f"warning: {event.text}", "yellow")
            case NodeLost():
                self._lost_a_node = True  # a notice or the run's error reports it
            case NodeJoined() if self._lost_a_node:
                node = f"the {event.role} of {listed(event.plants)}"
                self._print(f"{node} joined again in round {event.round}", "green")
            case FaultChanged():
                self._print(f"fault {event.fault} {event.verb}, from round {event.round}")

    def _advance(self) -> None:
        now_s = time.monotonic()
        self._waiting, self._is_compiling, self._is_calibrating = None, False, False
        if not self._first_advance:  # compiling and joining say nothing of the run's speed
            self._first_advance, self._printed_s = (now_s, self._progress.share_done), now_s
        if not self._live and now_s - self._printed_s > _PLAIN_LINE_EVERY_S:
            self._print(self._progress_text())

    def _wait(self, event: Waiting) -> None:
        self._waiting = event if event.missing else None
        now_s = time.monotonic()
        if self._is_compiling:  # it has ended, and only now can the nodes start
            self._is_compiling, self._print_missing_from_s = False, now_s + self._start_s
        if self._live or not self._waiting or now_s < self._print_missing_from_s:
            return
        if event.missing != self._missing_printed or now_s - self._printed_s > _PLAIN_LINE_EVERY_S:
            self._missing_printed = list(event.missing)
            self._print_missing_from_s = now_s + 1.0
            self._print(_waiting_text(event))

    def _print(self, text: str, style: str | None = None) -> None:
        self._printed_s = time.monotonic()
        err().print(Text(plain(text), style or ""), soft_wrap=not self._live)

    def _progress_text(self) -> str:
        progress = self._progress
        if self._rounds_to_record:
            return f"recording, {progress.recorded_rounds:,}/{self._rounds_to_record:,} rounds"
        text = f"{int(100 * progress.share_done)}%, "
        text += f"{progress.rounds:,}/{progress.planned_rounds:,} rounds"
        now_s, share = time.monotonic(), progress.share_done
        began_s, first_share = self._first_advance or (now_s, share)
        if share > first_share and now_s - began_s > 2:
            left_s = (now_s - began_s) * (1 - share) / (share - first_share)
            text += f", {timedelta(seconds=round(min(left_s, timedelta.max.days)))} left"
        return text

    def view(self) -> RenderableType:
        """The live view. It is drawn by another thread, and never outgrows the terminal."""
        width, height = err().size
        if self._is_compiling:
            return Text("compiling")
        if self._is_calibrating:
            return Text(_CALIBRATING)
        if waiting := self._waiting:
            if time.monotonic() < self._print_missing_from_s:
                return Text("starting the nodes")
            return Text(plain(_waiting_text(waiting)), no_wrap=False, overflow="fold")
        lines = [self._bar(width)]
        if self._progress.recorded_rounds:
            most_plants = max(1, min(_MOST_PLANTS, height - _OTHER_LINES))
            heading, *rest = _plant_lines(self._progress, most_plants, width)
            lines += [Text(heading, "bold"), *map(Text, rest)]
            lines += [Text(plain(line)) for line in _trouble_lines(self._progress)]
        for line in lines:
            line.truncate(width)
        return Group(*lines)

    def _bar(self, width: int) -> Text:
        length = max(10, min(40, width - 50))
        progress, to_record = self._progress, self._rounds_to_record
        share = progress.recorded_rounds / to_record if to_record else progress.share_done
        filled = int(length * share)
        done, left = "━─" if plain("━") == "━" else "#."
        return Text.assemble(
            (done * filled, "green"), (left * (length - filled), "dim"), " ", self._progress_text()
        )


def _waiting_text(event: Waiting) -> str:
    place = f" at {event.address}" if event.address else ""
    missing = listed(event.missing, 6)
    return f"waiting{place} for {missing} ({event.seconds_left:.0f} s left)"


def _plant_lines(progress: RunProgress, most: int, width: int) -> list[str]:
    plants = shown = list(progress.plants.values())
    if len(plants) > most:
        shown = heapq.nlargest(most, plants, key=lambda p: (p.trips, p.mode != REMOTE, p.faults))
    rows = [("plant", "mode", "cost", "predicted", "faults", "trips"), *map(_plant_row, shown)]
    lines = columns(rows, {0, 1}, width)
    if len(plants) > most:
        modes = Counter(plant.mode for plant in plants)
        shares = ", ".join(f"{count:,} {mode}" for mode, count in modes.most_common())
        lines.append(f"{most} of {len(plants):,} plants shown; {shares}")
    return lines


def _plant_row(plant: PlantProgress) -> tuple[str, ...]:
    is_coded = plant.mode == REMOTE and plant.scheme != CODING_FREE
    return (
        plant.name,
        f"{(plant.scheme if is_coded else plant.mode) or ABSENT:12}",
        f"{number(plant.cost):>9}",
        number(plant.predicted_cost),
        f"{plant.faults:,}",
        f"{plant.trips:,}",
    )


def _trouble_lines(progress: RunProgress) -> Iterator[str]:
    # A copy, since the run adds to it meanwhile.
    if fired := Counter(dict.copy(progress.faults)).most_common():
        yield "faults: " + listed([f"{name} ×{count:,}" for name, count in fired])
    if progress.late_slots is not None:
        share = percent(progress.late_slots / (progress.rounds * progress.symbols))
        worst = microseconds(progress.worst_lateness_us)
        yield f"late slots: {progress.late_slots:,} ({share}), at worst by {worst}"
