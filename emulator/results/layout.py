"""Which columns of each signal are whose, and what else a run records at its start."""

from __future__ import annotations

from collections.abc import Sequence

from wncs.emulator.results.events import FaultName, LoopFacts, ReferenceStep, RunStarted
from wncs.emulator.results.summary import PlantSummary
from wncs.emulator.support.version import __version__, numerical_versions
from wncs.emulator.timing.host_facts import host_facts
from wncs.protocol.choices import Feature
from wncs.protocol.settings import PlantSettings, Settings

FORMAT = 2
"""The newest format of a run's folder. A run that format 1 can hold is written in that."""

_WIDTH_KEYS = {"x": "states", "y": "outputs", "v": "inputs", "r": "inputs", "u": "inputs"}


def signal_names(settings: Settings) -> list[str]:
    """The signals that a run's trace has."""
    names = ["x", "v", "r", "u", "status", "arrival"]
    names += ["v_quadrature", "r_quadrature"] * settings.uses_quadrature
    return names + ["y"] * any(plant.outputs for plant in settings.plants)


def widths(signal: str, plants: Sequence[PlantSettings] | Sequence[PlantSummary]) -> list[int]:
    """How many columns each plant has in a signal, from its settings or its summary."""
    key = _WIDTH_KEYS.get(signal)
    if key is None:
        return [1] * len(plants)
    field = "recorded_states" if key == "states" else key
    return [getattr(plant, key if isinstance(plant, PlantSummary) else field) for plant in plants]


def run_started(settings: Settings, engine: str) -> RunStarted:
    plants, run = settings.plants, settings.run
    is_format_1 = not settings.controller.slots and all(
        plant.features <= {Feature.STATE_SPACE} for plant in plants
    )
    return RunStarted(
        format=1 if is_format_1 else FORMAT,
        plants=[plant.name for plant in plants],
        states=widths("x", plants),
        between_rounds=str(run.between_rounds),
        scheduler=str(settings.controller.scheduler) if settings.controller.slots else None,
        inputs=None if is_format_1 else widths("u", plants),
        outputs=None if is_format_1 else widths("y", plants),
        loops=None if is_format_1 else [_loop_facts(plant, run.sample_time_s) for plant in plants],
        version=__version__,
        versions=dict(numerical_versions()),
        host=host_facts(),
        engine=engine,
        seed=run.seed,
        rounds=run.rounds,
        symbols=run.symbols,
        symbol_time_s=run.symbol_time_s,
        sample_time_s=run.sample_time_s,
        faults=[FaultName(fault.name, fault.kind) for fault in settings.faults],
        signals=signal_names(settings) if run.trace else [],
    )


def _loop_facts(plant: PlantSettings, slot_s: float) -> LoopFacts:
    steps = [
        ReferenceStep(
            each.sample * plant.sample_slots, list(each.reference if plant.outputs else each.state)
        )
        for each in plant.setpoints
    ]
    limits = [list(pair) for pair in zip(plant.input_low, plant.input_high, strict=True)]
    return LoopFacts(plant.sample_slots * slot_s, steps or None, limits or None)
