"""Why a plant's cost or power is not what the design expects."""

from __future__ import annotations

from wncs.channel.faults.targets import IN_ATTEMPTS
from wncs.emulator.results.forecast import FAR, Forecast, cost_after_idling
from wncs.emulator.results.judge.blame import Blamed, Mishap
from wncs.emulator.results.judge.evidence import Evidence
from wncs.emulator.results.judge.findings import Cause, CauseKind
from wncs.emulator.results.losses.outlook import Outlook
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import Settings


def of_faults(plant: Evidence) -> Cause | None:
    """All that may have changed its cost. One on the handshake usually changes only its mode."""
    reaches_further = plant.drifted or plant.between_rounds is BetweenRounds.EVOLVE
    firings = plant.history.firings if plant.is_struck else ()
    names = [name for name, _, target in firings if reaches_further or target not in IN_ATTEMPTS]
    return Cause(CauseKind.FAULTS, faults=tuple(dict.fromkeys(names))) if names else None


def of_loss(outlook: Outlook) -> Cause:
    if outlook.filter_limit is None:
        return Cause(CauseKind.LOSS, faults=outlook.faults)
    return Cause(CauseKind.CONSTANT_FILTER, f"{outlook.filter_limit:.1%}", outlook.faults)


def of_trips(plant: Evidence) -> Cause | None:
    blamed = plant.history.trips.blamed()
    if cause := _of_blamed(plant, blamed, CauseKind.TRIP_IN_SELF_CONTROL):
        return (
            cause._replace(kind=CauseKind.TRIP_AFTER_FAULTS)
            if cause.kind is CauseKind.FAULTS
            else cause
        )
    trip = plant.history.first_trip
    return Cause(CauseKind.HANDSHAKES) if trip and trip.symbol < 0 else None


def of_high_cost(plant: Evidence) -> Cause | None:
    blamed = plant.history.cost_ratios.blamed()
    return _of_blamed(plant, blamed, CauseKind.DRIFT) or _in_design(plant, CauseKind.START)


def of_high_power(plant: Evidence, is_manual: bool) -> Cause | None:
    if cause := _of_blamed(plant, plant.history.power_ratios.blamed(), CauseKind.DRIFT_POWER):
        return cause
    if is_manual:  # where the gains are unstable, no power is allocated to compare with
        return Cause(CauseKind.MANUAL_GAINS)
    return _in_design(plant, CauseKind.START_POWER)


def _of_blamed(plant: Evidence, blamed: Blamed, in_self_control: CauseKind) -> Cause | None:
    onsets = blamed.onsets
    if not onsets:
        return None
    faults, likeliest = tuple(s for s in onsets if isinstance(s, str)), next(iter(onsets))
    if isinstance(likeliest, str):
        return Cause(CauseKind.FAULTS, "", faults, onsets[likeliest])
    if likeliest is Mishap.LOST_SLOTS:
        return Cause(CauseKind.LOST_SLOTS, onset=onsets[likeliest])
    keys = "header.retries or header.repetition"
    if likeliest is Mishap.LEFT_OUT:
        keys = "controller.power" + " or slots" * (plant.run.scheduler is not None)
        if plant.forecast and plant.forecast.settings.controller.mixes_plants:
            keys += " or antennas"
    return Cause(in_self_control, keys, faults, onsets[likeliest])


def _in_design(plant: Evidence, start: CauseKind) -> Cause | None:
    """What the design leaves out in every round, and makes the state larger than it expects."""
    if not plant.forecast:
        return Cause(CauseKind.SATURATED) if plant.saturates else None
    if _handshakes_matter(plant, plant.forecast):
        return Cause(CauseKind.HANDSHAKES)
    settings = plant.forecast.settings
    return _in_model(plant) or _in_other_plants(plant) or Cause(_in_link(plant, settings, start))


def _handshakes_matter(plant: Evidence, forecast: Forecast) -> bool:
    """Whether the state that builds up during them could make a good part of the excess cost."""
    run, figures, own = plant.run, plant.figures, forecast.settings.plants[plant.index]
    slots = round(run.timing.emulated_seconds / run.sample_time_s / run.rounds) - run.symbols
    if plant.between_rounds is not BetweenRounds.EVOLVE or slots < 1:
        return False
    # With no disturbance, or none that is known, nothing says how far the plant moves.
    if not any(own.covariance) or own.is_opaque or not (figures.cost and figures.predicted_cost):
        return True
    loop = forecast.loops.get(plant.index)
    lasting_share = 1 / max(1.0, run.symbols * loop.independent_share()) if loop else 1.0
    idle_cost = cost_after_idling(own, slots)
    if plant.saturates and idle_cost > FAR * figures.predicted_cost:
        return True  # a saturated input takes far longer to bring the state back
    return lasting_share * idle_cost > (figures.cost - figures.predicted_cost) / 4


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
