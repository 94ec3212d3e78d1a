"""Turn the roles' reports of a round into its events."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any, get_args

import numpy as np
from msgspec.structs import asdict, astuple

from wncs.controller.design.assignment import finite
from wncs.emulator.results.events import (
    CODING_FREE,
    KINDS,
    OFFLINE,
    REMOTE,
    SELF_CONTROL,
    Event,
    Firings,
    HeaderRejected,
    OfflineRound,
    PlantRound,
    Trip,
    kind_of,
)
from wncs.emulator.results.reports import RoundReports
from wncs.protocol.groups import Groups
from wncs.protocol.radio import events as reported
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.role import PackedFirings
from wncs.protocol.settings import Mode

_SCHEMES = {int(Mode.ANALOG): CODING_FREE} | {int(m): "/".join(s) for m, s in SCHEMES.items()}
_LOST_NODE = "its actuator or plant node was lost"
_IN_ATTEMPTS = {
    each: KINDS[kind_of(each)] for each in get_args(reported.SenderEvent | reported.ReceiverEvent)
}

_BY_PLANT, _BY_ATTEMPT = attrgetter("plant"), attrgetter("attempt")


class RoundEvents:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        # A design often holds for many rounds, and its words take longer than all the rest.
        self._reasons: list[tuple[object, str]] = [(None, "")] * len(names)

    def of_handshake(self, round_index: int, reports: RoundReports) -> list[Event]:
        """Plant by plant, in the order in which they happened."""
        controller, faults, names = reports.controller.events, reports.channel.events, self._names
        # These are an attempt's steps in their order, which the sorting keeps.
        events: list[Any] = [each for each in controller if type(each) is reported.HeaderSent]
        events += [each for each in faults if each.target == "header"] if faults else ()
        for report in reports.actuators.values():
            events += report.events
        events += [each for each in faults if each.target == "ack"] if faults else ()
        events += [each for each in controller if type(each) is not reported.HeaderSent]
        events.sort(key=_BY_ATTEMPT)
        events[:0] = [each for each in faults if each.attempt is None] if faults else ()
        events.sort(key=_BY_PLANT)
        recorded = [_recorded(each, round_index, names[each.plant]) for each in events]
        if rejections := [each for each in recorded if type(each) is HeaderRejected]:
            acked = {(n, names[at]) for n, endpoints in reports.channel.acks for at in endpoints}
            for each in rejections:
                if (each.attempt, each.plant) in acked:
                    each.acked = True
        return recorded

    def of_firings(self, round_index: int, firings: list[PackedFirings]) -> Iterator[Firings]:
        """By fault, plant and symbol, whatever the blocks and groups."""
        stretches, names = defaultdict(list), self._names
        for packed in firings:
            rows = np.frombuffer(packed.bits, np.uint8).reshape(len(packed.plants), -1)
            key = (packed.target, packed.fault, packed.kind, packed.plants)
            stretches[key].append((packed.first, rows, np.count_nonzero(rows, axis=1).tolist()))
        for (target, fault, kind, plants), blocks in sorted(stretches.items()):
            for row, plant in enumerate(plants):
                for first, rows, fired in blocks:
                    if fired[row]:
                        symbols = np.flatnonzero(np.unpackbits(rows[row])) + first
                        yield Firings(round_index, names[plant], fault, kind, target, symbols)

    def of_plants(self, round_index: int, groups: Groups, reports: RoundReports) -> list[Event]:
        controller, channel, reasons = reports.controller, reports.channel, self._reasons
        events: list[Event] = []
        for index, name in enumerate(self._names):
            group, row = divmod(index, groups.size)
            if group not in reports.plants:
                events.append(OfflineRound(round_index, name, OFFLINE, reason=_LOST_NODE))
                continue
            outcome = controller.plants[index]
            controller_mode, plan = int(outcome.mode), outcome.assignment
            actuator_mode, actuator_g = reports.actuators[group].plants[row]
            cost, steps, applied, trip, saturated = reports.plants[group].plants[row]
            if controller.limited_samples:
                # The controller sends no more than the limit, and noise takes half of those below.
                saturated = max(saturated, controller.limited_samples[index])
            if trip:
                symbol, state, value, limit = trip
                events.append(Trip(round_index, name, symbol, state, finite(value), limit))
            remote = controller_mode and actuator_mode
            if remote or not plan.mode:
                if reasons[index][0] != plan.reason:
                    reasons[index] = plan.reason, str(plan.reason)
                reason, predicted_cost = reasons[index][1], plan.predicted_cost
            else:
                reason, predicted_cost = _failure(controller_mode), None
            events.append(
                PlantRound(  # by position, since names would take three times as long
                    round_index,
                    name,
                    REMOTE if remote else SELF_CONTROL,
                    _SCHEMES[controller_mode] if remote else None,
                    reason,
                    controller_mode,
                    int(actuator_mode),
                    outcome.gain,
                    plan.power_w,
                    [*plan.k],
                    plan.g,
                    actuator_g,
                    predicted_cost,
                    bool(plan.heavy_tails),
                    outcome.attempts,
                    finite(cost / steps) if steps else None,
                    finite(channel.energy[index] / steps) if steps else None,
                    steps,
                    trip is not None,
                    channel.delivered[index],
                    applied,
                    saturated,
                    channel.served[index] if channel.served else None,
                )
            )
        return events


def _recorded(each: Any, index: int, plant: str) -> Event:
    """A role's event, with its round and the plant's name. The other fields are in one order."""
    if kind := _IN_ATTEMPTS.get(type(each)):
        return kind(index, plant, *astuple(each)[1:])
    return KINDS[kind_of(type(each))](**asdict(each) | {"round": index, "plant": plant})


def _failure(controller_mode: int) -> str:
    if controller_mode:
        return "its handshake failed: the actuator took no header, but a NACK was heard as an ACK"
    return "its handshake failed: no attempt was acknowledged"
