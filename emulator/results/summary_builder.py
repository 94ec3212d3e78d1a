"""The summary, worked out from the events alone, so that a killed run's can be rebuilt."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from wncs.emulator.results.layout import IN_FORMAT_1
from wncs.emulator.results.stores import Event
from wncs.emulator.results.summary import sample_time_s
from wncs.protocol.radio.coding import WORD_SYMBOLS

_MEASURED_BY_ENGINE = (
    "pace",
    "placement",
    "longest_late_run",
    "longest_pause_us",
    "loop_us",
    "lateness_us",
    "jitter_us",
    "handshake_us",
    "gap_us",
    "hop_shares",
    "histograms",
)


@dataclass(slots=True)
class _Mean:
    """A weighted mean, updated in a way that cannot overflow."""

    weight: float = 0.0
    mean: float = 0.0

    def add(self, value: float | None, weight: float = 1.0) -> None:
        if value is not None and weight:
            self.weight += weight
            self.mean += (value - self.mean) * (weight / self.weight)

    @property
    def value(self) -> float | None:
        return self.mean if self.weight and math.isfinite(self.mean) else None


class _Sample:
    """A weighted mean over rounds, and its standard error."""

    def __init__(self) -> None:
        self._values, self._squares, self._rounds = _Mean(), _Mean(), 0

    def add(self, value: float | None, weight: float = 1.0) -> None:
        self._values.add(value, weight)
        self._squares.add(value and value * value, weight)
        self._rounds += 1

    @property
    def mean(self) -> float | None:
        return self._values.value

    @property
    def standard_error(self) -> float | None:
        mean, square = self.mean, self._squares.value
        if mean is None or square is None or self._rounds < 2:
            return None
        return math.sqrt(max(0.0, square - mean * mean) / (self._rounds - 1))


class _PlantSummary:
    def __init__(self, started: Event, index: int) -> None:
        self._description = {
            "name": started["plants"][index],
            "states": started["states"][index],
            "sample_time_s": sample_time_s(started),
            **IN_FORMAT_1,
        }
        if "loops" in started:
            sizes = {key: started[key][index] for key in ("inputs", "outputs")}
            self._description |= sizes | started["loops"][index]
        self._saturated, self._served, self._symbols = _Mean(), _Mean(), started["symbols"]
        self._cost, self._cost_ratio = _Sample(), _Sample()
        self._idle_cost, self._applied = _Mean(), _Mean()
        self._last_gain: float | None = None
        self._gain_varied = False
        self._power, self._allocated, self._predicted = _Mean(), _Mean(), _Mean()
        self._rounds = {"remote": 0, "self-control": 0, "offline": 0}
        self._heavy_tails = self._unpredicted = False
        self._reason: str | None = None
        self._trips = self._attempts = 0
        self.crc_failures = self.auth_failures = 0

    def add_round(self, event: Event) -> None:
        mode = event["mode"]
        self._rounds[mode] += 1
        if mode != "remote":
            self._reason = event["reason"]
        if mode == "offline":
            return
        self._trips += event["tripped"]
        self._attempts += event["attempts"]
        cost, symbols = event["cost"], event["live_symbols"]
        if (served := event.get("served")) is not None:
            self._served.add(served / self._symbols)
        # Commands are due unless the design itself, knowing the channel, left the plant out.
        if symbols and (mode == "remote" or event["gain"] is None or any(event["k"])):
            slots = event["applied"] * (WORD_SYMBOLS[event["controller_mode"]] or 1)
            if due := symbols if served is None or mode != "remote" else served:
                self._applied.add(min(1.0, slots / due))
        if symbols and self._description["input_limit"]:
            self._saturated.add(event["saturated"] / symbols, symbols)
        if mode != "remote":
            self._idle_cost.add(cost, symbols)
            return
        self._cost.add(cost, symbols)
        if cost is not None and event["predicted_cost"]:
            self._cost_ratio.add(cost / event["predicted_cost"])
        self._gain_varied |= self._last_gain not in (None, event["gain"])
        self._last_gain = event["gain"]
        self._power.add(event["power_w"], symbols)
        self._allocated.add(event["allocated_power_w"])
        self._predicted.add(event["predicted_cost"])
        self._unpredicted |= event["predicted_cost"] is None
        self._heavy_tails |= event["heavy_tails"]

    def summary(self) -> dict[str, Any]:
        has_interval = not (self._heavy_tails or self._unpredicted)
        return {
            **self._description,
            "cost": self._cost.mean,
            "cost_stderr": self._cost.standard_error if has_interval else None,
            "predicted_cost": None if self._unpredicted else self._predicted.value,
            "cost_ratio": self._cost_ratio.mean,
            "cost_ratio_stderr": self._cost_ratio.standard_error,
            "heavy_tails": self._heavy_tails,
            "gain_varied": self._gain_varied,
            "self_control_cost": self._idle_cost.value,
            "power_w": self._power.value,
            "allocated_power_w": self._allocated.value,
            "applied_share": self._applied.value,
            "saturated_share": self._saturated.value,
            "served_share": self._served.value,
            "remote_rounds": self._rounds["remote"],
            "self_control_rounds": self._rounds["self-control"],
            "offline_rounds": self._rounds["offline"],
            "trips": self._trips,
            "header_attempts": self._attempts,
            "crc_failures": self.crc_failures,
            "auth_failures": self.auth_failures,
            "reason": self._reason,
        }


class SummaryBuilder:
    def __init__(self, started: Event) -> None:
        self._started = started
        self._plants = {name: _PlantSummary(started, i) for i, name in enumerate(started["plants"])}
        self._faults = {f["name"]: f | {"fired": 0} for f in started["faults"]}
        self._nodes: dict[tuple[str, str, bool], dict[str, Any]] = {}
        self._warnings: list[str] = []
        self._power, self._round_energy = _Sample(), 0.0  # the latter in watts times symbols
        self._digest: str | None = None
        self._payload_wall_s = self._gaps_wall_s = 0.0
        self._late_slots: int | None = None
        self.rounds = self.tick = self._lost_slots = 0
        self.lost_a_node = False

    def add(self, event: Event) -> None:
        match event["event"]:
            case "plant_round":
                self._plants[event["plant"]].add_round(event)
                self._round_energy += (event.get("power_w") or 0.0) * event.get("live_symbols", 0)
            case "header_rejected":
                plant = self._plants[event["plant"]]
                plant.crc_failures += event["reason"] == "crc"
                plant.auth_failures += event["reason"] in ("tag", "stale")
            case "fault":
                self.add_firings(event["fault"], 1)
            case "round":
                self._add_round(event)
            case "fault_added":
                added = {"name": event["fault"], "kind": event["kind"], "fired": 0}
                self._faults.setdefault(event["fault"], added)
            case "node_joined":
                node = {key: event[key] for key in ("role", "plants", "host", "pid")}
                self._nodes[event["role"], event["plants"][0], "external" in event] = node
            case "node_lost":
                self.lost_a_node = True
            case "notice":
                self._warnings.append(event["text"])

    def add_firings(self, fault: str, count: int) -> None:
        self._faults[fault]["fired"] += count

    def summary(self, status: str, error: str | None) -> dict[str, Any]:
        started = self._started
        return {
            "format": started["format"],
            "version": started["version"],
            "versions": started.get("versions"),
            "status": status,
            "error": error,
            "engine": started["engine"],
            "digest": self._digest,
            "seed": started["seed"],
            "rounds": self.rounds,
            "planned_rounds": started["rounds"],
            "symbols": started["symbols"],
            "symbol_time_s": started["symbol_time_s"],
            "sample_time_s": sample_time_s(started),
            "between_rounds": started.get("between_rounds"),
            "scheduler": started.get("scheduler"),
            "signals": started["signals"],
            "plants": [plant.summary() for plant in self._plants.values()],
            "power_w": self._power.mean,
            "power_stderr_w": self._power.standard_error,
            "faults": list(self._faults.values()),
            "expectations": [],
            "warnings": self._warnings,
            "dropped_messages": None,
            "timing": self._timing(),
            "nodes": list(self._nodes.values()),
        }

    def _add_round(self, event: Event) -> None:
        self.rounds += 1
        self.lost_a_node |= "broken" in event
        if "broken" not in event:
            self._power.add(self._round_energy / self._started["symbols"])
        self._round_energy = 0.0
        self.tick = event["tick"] + self._started["symbols"]
        self._digest = event["digest"]
        self._payload_wall_s += event["payload_wall_s"]
        gap_s = event["gap_wall_s"]
        self._gaps_wall_s += (event["handshake_wall_s"] or 0.0) if gap_s is None else gap_s
        for first, last in event.get("lost_slots", ()):
            self._lost_slots += last - first + 1
        if event["late_slots"] is not None:
            self._late_slots = (self._late_slots or 0) + event["late_slots"]

    def _timing(self) -> dict[str, Any]:
        tick_s, slots = sample_time_s(self._started), self.rounds * self._started["symbols"]
        emulated_s, payload_s = self.tick * tick_s, self._payload_wall_s
        wall_s = payload_s + self._gaps_wall_s
        return {
            "emulated_seconds": emulated_s,
            "wall_seconds": wall_s,
            "wall_us_per_symbol": 1e6 * payload_s / slots if slots else None,
            "on_time_ratio": None if self._late_slots is None else 1 - self._late_slots / slots,
            "lost_slots": self._lost_slots,
            "real_time_factor": emulated_s / wall_s if wall_s else None,
            "payload_real_time_factor": slots * tick_s / payload_s if payload_s else None,
        } | dict.fromkeys(_MEASURED_BY_ENGINE)
