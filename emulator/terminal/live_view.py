"""Showing a run while it goes: a live view on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import heapq
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Group, RenderableType
from rich.text import Text

from wncs.emulator.support.wording import ABSENT, listed, microseconds, number, percent
from wncs.emulator.terminal.console import err, is_live, plain
from wncs.emulator.terminal.layout import columns
from wncs.emulator.terminal.progress import Event, PlantStanding, RunProgress

_MOST_PLANTS = 12
_OTHER_LINES = 8
_REFRESHES_PER_S = 3
_PLAIN_LINE_EVERY_S = 10.0
_USUAL_START_S = 5.0
_PROGRESS = frozenset({"round", "progress"})
_TOLD = frozenset(
    {"notice", "node_lost", "node_joined", "fault_added", "fault_lifted", "waiting", "run_ended"}
)


class Watcher:
    """Takes a run's events, and says at once what cannot wait for the end."""

    def __init__(self, standings: RunProgress, *, has_external_nodes: bool) -> None:
        self.notices: set[str] = set()
        self.ended = False
        self._standings = standings
        self._live = is_live(err())
        self._waiting: Event | None = None
        self._missing_told: list[str] = []
        self._lost_a_node = False
        self._began_s = self._told_s = time.monotonic()
        # Nodes that the run starts itself are worth a line only when they are slow to come.
        self._tell_missing_from_s = self._began_s + (0 if has_external_nodes else _USUAL_START_S)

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

    def on_event(self, event: Event) -> None:
        kind = event["event"]
        if kind in _TOLD:
            self._tell(kind, event)
        elif kind in _PROGRESS:
            self._standings.add(event)
            self._advance()
        elif self._live:
            self._standings.add(event)

    def _advance(self) -> None:
        now_s = time.monotonic()
        if self._waiting:
            self._waiting, self._began_s = None, now_s
        if not self._live and now_s - self._told_s > _PLAIN_LINE_EVERY_S:
            self._say(self._progress_text())

    def _tell(self, kind: str, event: Event) -> None:
        if kind == "run_ended":
            self.ended = True
        elif kind == "waiting":
            self._wait(event)
        elif kind == "notice":
            self.notices.add(event["text"])
            self._say(f"warning: {event['text']}", "yellow")
        elif kind == "node_lost":
            self._lost_a_node = True  # a notice, or the run's error, tells of it
        elif kind == "node_joined":
            if self._lost_a_node:
                node = f"the {event['role']} of {listed(event['plants'])}"
                self._say(f"{node} joined again in round {event['round']}", "green")
        else:
            change = kind.removeprefix("fault_")
            self._say(f"fault {event['fault']} {change}, from round {event['round']}")

    def _wait(self, event: Event) -> None:
        self._waiting = event if event["missing"] else None
        now_s = time.monotonic()
        if self._live or not self._waiting or now_s < self._tell_missing_from_s:
            return
        if event["missing"] != self._missing_told or now_s - self._told_s > _PLAIN_LINE_EVERY_S:
            self._missing_told = list(event["missing"])
            self._tell_missing_from_s = now_s + 1.0
            self._say(_waiting_text(event))

    def _say(self, text: str, style: str | None = None) -> None:
        self._told_s = time.monotonic()
        err().print(Text(plain(text), style or ""), soft_wrap=not self._live)

    def _progress_text(self) -> str:
        standings = self._standings
        elapsed_s = time.monotonic() - self._began_s
        text = f"{int(100 * standings.share_done)}%, "
        text += f"{standings.rounds:,}/{standings.planned_rounds:,} rounds"
        if standings.share_done and elapsed_s > 2:
            left_s = min(elapsed_s * (1 / standings.share_done - 1), timedelta.max.days)
            text += f", {timedelta(seconds=round(left_s))} left"
        return text

    def view(self) -> RenderableType:
        """The live view. It is drawn by another thread, and never outgrows the terminal."""
        width, height = err().size
        if waiting := self._waiting:
            if time.monotonic() < self._tell_missing_from_s:
                return Text("starting the nodes")
            return Text(plain(_waiting_text(waiting)), no_wrap=False, overflow="fold")
        lines = [self._bar(width)]
        if self._standings.rounds:
            most_plants = max(1, min(_MOST_PLANTS, height - _OTHER_LINES))
            heading, *rest = _plant_lines(self._standings, most_plants, width)
            lines += [Text(heading, "bold"), *map(Text, rest)]
            lines += [Text(plain(line)) for line in _trouble_lines(self._standings)]
        for line in lines:
            line.truncate(width)
        return Group(*lines)

    def _bar(self, width: int) -> Text:
        length = max(10, min(40, width - 50))
        filled = int(length * self._standings.share_done)
        done, left = "━─" if plain("━") == "━" else "#."
        return Text.assemble(
            (done * filled, "green"), (left * (length - filled), "dim"), " ", self._progress_text()
        )


def _waiting_text(event: Event) -> str:
    place = f" at {event['address']}" if event.get("address") else ""
    missing = listed(event["missing"], 6)
    return f"waiting{place} for {missing} ({event['seconds_left']:.0f} s left)"


def _plant_lines(standings: RunProgress, most: int, width: int) -> list[str]:
    plants = shown = list(standings.plants.values())
    if len(plants) > most:
        shown = heapq.nlargest(most, plants, key=lambda p: (p.trips, p.mode != "remote", p.faults))
    rows = [("plant", "mode", "cost", "predicted", "faults", "trips"), *map(_plant_row, shown)]
    lines = columns(rows, {0, 1}, width)
    if len(plants) > most:
        modes = Counter(plant.mode for plant in plants)
        shares = ", ".join(f"{count:,} {mode}" for mode, count in modes.most_common())
        lines.append(f"{most} of {len(plants):,} plants shown; {shares}")
    return lines


def _plant_row(plant: PlantStanding) -> tuple[str, ...]:
    is_coded = plant.mode == "remote" and plant.scheme != "coding-free"
    return (
        plant.name,
        f"{(plant.scheme if is_coded else plant.mode) or ABSENT:12}",
        f"{number(plant.cost):>9}",
        number(plant.predicted_cost),
        f"{plant.faults:,}",
        f"{plant.trips:,}",
    )


def _trouble_lines(standings: RunProgress) -> Iterator[str]:
    # A copy, since the run adds to it meanwhile.
    if fired := Counter(dict.copy(standings.faults)).most_common():
        yield "faults: " + listed([f"{name} ×{count:,}" for name, count in fired])
    if standings.late_slots is not None:
        share = percent(standings.late_slots / (standings.rounds * standings.symbols))
        worst = microseconds(standings.worst_lateness_us)
        yield f"late slots: {standings.late_slots:,} ({share}), at worst by {worst}"
