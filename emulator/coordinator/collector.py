"""Gather what the nodes hand in for one round, and pass it on to the recorder in order."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np

from wncs.emulator.coordinator.node_registry import Seat
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.stores import signal_dtype
from wncs.emulator.stations.rounds import Groups
from wncs.protocol.header import Rejection
from wncs.protocol.settings import Mode, Settings
from wncs.protocol.slots import OFFLINE
from wncs.protocol.wire import ACTUATOR, HUB_ROLES, PLANT, Address, BadMessageError, Message

_PLANT_SIGNALS = ("x", "u", "status")


class Collector:
    def __init__(self, settings: Settings, groups: Groups, online: tuple[int, ...]) -> None:
        self._settings, self._groups, self._online = settings, groups, online
        self.reports: dict[Address, dict[str, Any]] = {}
        self._blocks: list[dict[str, Any]] = []
        self._firings: list[dict[str, Any]] = []
        self._unmatched: dict[int, deque[dict[str, bytes]]] = defaultdict(deque)

    @property
    def is_complete(self) -> bool:
        return len(self.reports) == len(HUB_ROLES) + 2 * len(self._online)

    def take(self, seat: Seat, message: Message) -> None:
        roles, group, body = seat.process.roles, seat.process.group, message.body
        if not seat.is_hub and group not in self._online:
            raise BadMessageError("from a group that is not playing")
        if message.kind == "report":
            role = body.get("role", roles[0])
            if role not in roles:
                raise BadMessageError("a report for another role")
            checked = _checked_actuator_report(body, seat.members) if role == ACTUATOR else body
            self.reports[role, group] = checked
        elif roles == (ACTUATOR,):
            raise BadMessageError("an actuator records nothing")
        elif message.kind == "firings":
            self._firings += body
        elif PLANT in roles and _PLANT_SIGNALS[0] in body and len(self._groups) > 1:
            self._unmatched[group].append(body)
            if all(self._unmatched[each] for each in self._online):
                self._join({each: self._unmatched[each].popleft() for each in self._online})
        else:
            self._blocks.append({n: np.frombuffer(b, signal_dtype(n)) for n, b in body.items()})

    def pass_on(self, recorder: Recorder) -> None:
        for signals in self._blocks:
            recorder.add_signals(signals)
        recorder.add_firings(self._firings)
        self._blocks, self._firings = [], []

    def _join(self, blocks: dict[int, dict[str, bytes]]) -> None:
        """Lay the groups' columns side by side, with zeros for those that are offline."""
        group, sample = next(iter(blocks.items()))
        slots = len(sample["u"]) // (8 * len(self._groups.members(group)))
        joined = {}
        for name in sample:
            dtype = signal_dtype(name)
            joined[name] = np.hstack(
                [
                    np.frombuffer(blocks[group][name], dtype).reshape(slots, -1)
                    if group in blocks
                    else self._offline(name, group, slots)
                    for group in range(len(self._groups))
                ]
            )
        self._blocks.append(joined)

    def _offline(self, name: str, group: int, slots: int) -> Any:
        plants = [self._settings.plants[index] for index in self._groups.members(group)]
        columns = sum(plant.states for plant in plants) if name == "x" else len(plants)
        return np.full((slots, columns), OFFLINE if name == "status" else 0, signal_dtype(name))


def _checked_actuator_report(body: dict[str, Any], members: range) -> dict[str, Any]:
    """Anybody may have written an actuator, so only what the specification names is kept."""
    plants = [(int(Mode(mode)), _finite(g)) for mode, g in body["plants"]]
    events = []
    for given in body["events"]:
        event = {"event": given["event"], "plant": int(given["plant"])}
        event["attempt"] = int(given["attempt"])
        if given["event"] == "header_accepted":
            event |= {key: int(given[key]) for key in ("header_round", "header_mode")}
            event["g"] = _finite(given["g"])
        elif given["event"] == "header_rejected":
            event["reason"] = Rejection(given["reason"]).value
        else:
            raise BadMessageError("an unknown event")
        events.append(event)
    if len(plants) != len(members) or any(event["plant"] not in members for event in events):
        raise BadMessageError("a report on other plants")
    return body | {"plants": plants, "events": events}


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise BadMessageError("a gain that is not finite")
    return float(value)
