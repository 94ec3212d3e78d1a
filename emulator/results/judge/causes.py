"""Why a plant's cost or power is not what the design expects."""

from __future__ import annotations

from wncs.channel.faults.targets import IN_ATTEMPTS
from wncs.emulator.results.judge.evidence import Evidence
from wncs.emulator.results.judge.findings import Cause, CauseKind
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import Settings


def of_faults(plant: Evidence) -> Cause | None:
    """A fault on the handshake usually decides only which rounds are remote."""
    reaches_further = plant.drifted or plant.between_rounds is BetweenRounds.EVOLVE
    firings = plant.history.firings if plant.is_struck else ()
    names = [name for name, _, target in firings if reaches_further or target not in IN_ATTEMPTS]
    return Cause(CauseKind.FAULTS, faults=tuple(dict.fromkeys(names))) if names else None


def of_excess(plant: Evidence, start: CauseKind) -> Cause | None:
    """The likeliest reason, other than a fault, for a state that is larger than expected."""
    run = plant.run
    if run.timing.lost_slots:
        return Cause(CauseKind.LOST_SLOTS)
    ticks = round(run.timing.emulated_seconds / run.sample_time_s)
    if plant.between_rounds is BetweenRounds.EVOLVE and ticks > run.rounds * run.symbols:
        return Cause(CauseKind.HANDSHAKES)
    if not plant.forecast:
        return Cause(CauseKind.SATURATED) if plant.saturates else None
    settings = plant.forecast.settings
    if plant.drifted:
        places = " or slots" if settings.controller.slots else ""
        places += " or antennas" if settings.controller.mixes_plants else ""
        return Cause(CauseKind.DRIFT, f"controller.power{places}")
    return _in_model(plant) or _in_other_plants(plant) or Cause(_in_link(plant, settings, start))


def of_shortfall(plant: Evidence) -> Cause | None:
    if plant.figures.trips:
        return Cause(CauseKind.TRIPS)
    too_short = Cause(CauseKind.SHORT_ROUNDS) if plant.forecast else None
    return _in_model(plant) or _in_other_plants(plant) or too_short


def _in_model(plant: Evidence) -> Cause | None:
    """What the plant does that its design's model does not."""
    if not (own := plant.settings):
        return None
    if not own.has_model:
        return Cause(CauseKind.SIMULATED_FMU if own.fmu else CauseKind.NO_MODEL)
    if own.is_opaque:
        return Cause(CauseKind.OTHER_THAN_MODEL)
    if plant.saturates:
        return Cause(CauseKind.SATURATED_CONTROL if own.has_own_control else CauseKind.SATURATED)
    functions = (
        (CauseKind.SIMULATED_CONTROL, own.control_function),
        (CauseKind.LAW, own.law),
        (CauseKind.DYNAMICS, own.dynamics),
    )
    return next((Cause(kind, function.name) for kind, function in functions if function), None)


def _in_other_plants(plant: Evidence) -> Cause | None:
    """A state-aware scheduler lets one plant's trouble change every other's share."""
    run = plant.run
    others_trips = (other.trips for other in run.plants if other is not plant.figures)
    is_shaken = run.has_grants and (any(fault.fired for fault in run.faults) or any(others_trips))
    return Cause(CauseKind.OTHER_PLANTS) if is_shaken else None


def _in_link(plant: Evidence, settings: Settings, start: CauseKind) -> CauseKind:
    if settings.controller.peak_power_w is not None:
        return CauseKind.CLIPPING
    if settings.channel.pilots:
        return CauseKind.PILOTS
    if plant.has_unpredicted_start:
        return start
    return CauseKind.CODING if settings.uses_quadrature else CauseKind.EDGE_OF_STABILITY
