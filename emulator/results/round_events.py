"""Turn the roles' reports of a round into its events."""

from __future__ import annotations

from collections.abc import Sequence

import msgspec

from wncs.controller.design.assignment import finite
from wncs.emulator.results.reports import RoundReports
from wncs.emulator.results.stores import Event
from wncs.protocol.groups import Groups
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.settings import Mode

_SCHEMES = {int(Mode.ANALOG): "coding-free"} | {int(m): "/".join(s) for m, s in SCHEMES.items()}
_STEPS = {"header_sent": 0, "header": 1, "header_accepted": 2, "header_rejected": 2, "ack": 3}
_OFFLINE = "its actuator or plant node was lost"


def handshake_events(names: Sequence[str], round_index: int, reports: RoundReports) -> list[Event]:
    """Plant by plant, in the order in which they happened."""
    events = msgspec.to_builtins([*reports.controller.events, *reports.channel.events])
    for report in reports.actuators.values():
        events += msgspec.to_builtins(report.events)
    events.sort(key=_place)
    return [
        {"event": event["event"], "round": round_index, **event, "plant": names[event["plant"]]}
        for event in events
    ]


def _place(event: Event) -> tuple[int, int, int]:
    attempt = -1 if event["attempt"] is None else event["attempt"]
    return event["plant"], attempt, _STEPS.get(event.get("target") or event["event"], 4)


def plant_events(
    names: Sequence[str], round_index: int, groups: Groups, reports: RoundReports
) -> list[Event]:
    controller, channel = reports.controller.plants, reports.channel
    events = []
    for index, name in enumerate(names):
        group, row = divmod(index, groups.size)
        head = {"event": "plant_round", "round": round_index, "plant": name}
        if group not in reports.plants:
            events.append(head | {"mode": "offline", "reason": _OFFLINE})
            continue
        outcome = controller[index]
        controller_mode, plan = outcome.mode, outcome.assignment
        actuator_mode, actuator_g = reports.actuators[group].plants[row]
        cost, steps, applied, trip_symbol, saturated = reports.plants[group].plants[row]
        if limited := reports.controller.limited_samples:
            # The controller sends no more than the limit, and noise takes half of those below it.
            saturated = max(saturated, limited[index])
        if trip_symbol is not None:
            events.append(head | {"event": "trip", "symbol": trip_symbol})
        remote = controller_mode and actuator_mode
        events.append(
            {
                **head,
                "mode": "remote" if remote else "self-control",
                "scheme": _SCHEMES[controller_mode] if remote else None,
                "reason": str(plan.reason)
                if remote or not plan.mode
                else _failure(controller_mode),
                "controller_mode": int(controller_mode),
                "actuator_mode": int(actuator_mode),
                "gain": outcome.gain,
                "allocated_power_w": plan.power_w,
                "k": list(plan.k),
                "g": plan.g,
                "actuator_g": actuator_g,
                "predicted_cost": plan.predicted_cost if remote or not plan.mode else None,
                "heavy_tails": bool(plan.heavy_tails),
                "attempts": outcome.attempts,
                "cost": finite(cost / steps) if steps else None,
                "power_w": finite(channel.energy[index] / steps) if steps else None,
                "live_symbols": steps,
                "tripped": trip_symbol is not None,
                "delivered": channel.delivered[index],
                "applied": applied,
                "saturated": saturated,
                "served": channel.served[index] if channel.served else None,
            }
        )
    return events


def _failure(controller_mode: int) -> str:
    if controller_mode:
        return "its handshake failed: the actuator took no header, but a NACK was heard as an ACK"
    return "its handshake failed: no attempt was acknowledged"
