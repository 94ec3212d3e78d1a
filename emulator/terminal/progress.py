"""What is known of a run so far, kept up to date from its events."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from wncs.emulator.results.events import (
    REMOTE,
    Event,
    FaultFired,
    Firings,
    PlantRound,
    Progress,
    RoundEnded,
)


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
        self.rounds = 0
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
            case Progress() if event.round == self.rounds:
                self.symbol = event.symbol
            case RoundEnded():
                self.rounds, self.symbol = event.round + 1, 0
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
