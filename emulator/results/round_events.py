"""Turn the roles' reports of a round into its events."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter

from msgspec import Struct
from msgspec.structs import astuple

from wncs.controller.design.assignment import finite
from wncs.emulator.results.events import (
    CODING_FREE,
    KINDS,
    OFFLINE,
    REMOTE,
    SELF_CONTROL,
    Event,
    FaultFired,
    OfflineRound,
    PlantRound,
    Trip,
)
from wncs.emulator.results.reports import RoundReports
from wncs.protocol.groups import Groups
from wncs.protocol.radio import events as reported
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.settings import Mode

_SCHEMES = {int(Mode.ANALOG): CODING_FREE} | {int(m): "/".join(s) for m, s in SCHEMES.items()}
_LOST_NODE = "its actuator or plant node was lost"

# An attempt's steps in their order: what a role reports, or what a fault strikes.
_FAULT_STEPS = {"header": 1, "ack": 3}
_STEPS: dict[type[Struct], int] = {
    reported.HeaderSent: 0,
    reported.HeaderAccepted: 2,
    reported.HeaderRejected: 2,
    reported.AckReceived: 4,
    reported.NackReceived: 4,
    reported.AckTimeout: 4,
}
# A recorded step has the fields of the reported one, after its round and the plant's name.
_RECORDED = {each: (KINDS[str(each.__struct_config__.tag)], step) for each, step in _STEPS.items()}


def handshake_events(names: Sequence[str], round_index: int, reports: RoundReports) -> list[Event]:
    """Plant by plant, in the order in which they happened."""
    placed: list[tuple[tuple[int, int, int], Event]] = []
    for report in (reports.controller, *reports.actuators.values()):
        for event in report.events:  # type: ignore[attr-defined]
            recorded, step = _RECORDED[type(event)]
            plant, *fields = astuple(event)
            placed.append(((plant, fields[0], step), recorded(round_index, names[plant], *fields)))
    for plant, attempt, fault, kind, target in map(astuple, reports.channel.events):
        fired = FaultFired(
            round_index, names[plant], attempt=attempt, fault=fault, kind=kind, target=target
        )
        place = (plant, -1, 0) if attempt is None else (plant, attempt, _FAULT_STEPS[target])
        placed.append((place, fired))
    placed.sort(key=itemgetter(0))
    return [event for _, event in placed]


def plant_events(
    names: Sequence[str], round_index: int, groups: Groups, reports: RoundReports
) -> list[Event]:
    controller, channel = reports.controller, reports.channel
    events: list[Event] = []
    for index, name in enumerate(names):
        group, row = divmod(index, groups.size)
        if group not in reports.plants:
            events.append(OfflineRound(round_index, name, OFFLINE, reason=_LOST_NODE))
            continue
        outcome = controller.plants[index]
        controller_mode, plan = int(outcome.mode), outcome.assignment
        actuator_mode, actuator_g = reports.actuators[group].plants[row]
        cost, steps, applied, trip_symbol, saturated = reports.plants[group].plants[row]
        if controller.limited_samples:
            # The controller sends no more than the limit, and noise takes half of those below it.
            saturated = max(saturated, controller.limited_samples[index])
        if trip_symbol is not None:
            events.append(Trip(round_index, name, trip_symbol))
        remote = controller_mode and actuator_mode
        as_planned = remote or not plan.mode
        events.append(
            PlantRound(
                round_index,
                name,
                mode=REMOTE if remote else SELF_CONTROL,
                scheme=_SCHEMES[controller_mode] if remote else None,
                reason=str(plan.reason) if as_planned else _failure(controller_mode),
                controller_mode=controller_mode,
                actuator_mode=int(actuator_mode),
                gain=outcome.gain,
                allocated_power_w=plan.power_w,
                k=list(plan.k),
                g=plan.g,
                actuator_g=actuator_g,
                predicted_cost=plan.predicted_cost if as_planned else None,
                heavy_tails=bool(plan.heavy_tails),
                attempts=outcome.attempts,
                cost=finite(cost / steps) if steps else None,
                power_w=finite(channel.energy[index] / steps) if steps else None,
                live_symbols=steps,
                tripped=trip_symbol is not None,
                delivered=channel.delivered[index],
                applied=applied,
                saturated=saturated,
                served=channel.served[index] if channel.served else None,
            )
        )
    return events


def _failure(controller_mode: int) -> str:
    if controller_mode:
        return "its handshake failed: the actuator took no header, but a NACK was heard as an ACK"
    return "its handshake failed: no attempt was acknowledged"
