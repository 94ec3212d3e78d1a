"""Check that each fault can fire, and work out what it strikes."""

from __future__ import annotations

import math
from typing import Any

from wncs.emulator.scenario.limits import MAX_DELAY_SYMBOLS
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import Problems, either, shown
from wncs.emulator.scenario.selectors import clip, spans
from wncs.emulator.scenario.tables import FAULT_TARGETS, SILENCED_TARGETS, Fault, Tables
from wncs.emulator.scenario.text import fold
from wncs.emulator.scenario.units import parse_decibels, parse_duration, parse_power
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import FaultSettings, Spans

_KINDS_OF_KEY = {
    "burst": ("drop",),
    "bits": ("corrupt",),
    "value": ("corrupt", "inject", "stuck"),
    "delay": ("delay",),
    "jitter": ("delay",),
    "power": ("jam",),
    "depth": ("fade",),
    "node": ("silent",),
}
_DEFAULTS = {"delay": 1, "jitter": 0, "power": "0 dBm", "depth": "40 dB", "node": "actuator"}
_TARGETS_OF_SELECTOR = {"attempts": ("header", "ack"), "symbols": ("payload", "sensor", "action")}


def first_round(kind: str) -> int:
    """A replay needs an earlier round's header."""
    return 1 if kind == "replay" else 0


def with_defaults(fault: Fault) -> Fault:
    """The fault with the defaults of its own kind filled in."""
    missing = {
        key: default
        for key, default in _DEFAULTS.items()
        if fault.kind in _KINDS_OF_KEY[key] and getattr(fault, key) is None
    }
    return fault.model_copy(update=missing)


def resolve_faults(
    tables: Tables, plants: Directory, symbol_time_s: float, problems: Problems
) -> tuple[FaultSettings, ...]:
    resolved = []
    taken: set[str] = set()
    for fault in tables.faults:
        name = str(fault.name)
        if fold(name) in taken:
            problems.add(f"faults.{name}.name", f"{shown(name)} is a duplicate name; rename one")
        taken.add(fold(name))
        if not problems.is_full and problems.could_read(f"faults.{name}.kind"):
            resolver = _Resolver(with_defaults(fault), problems)
            resolved.append(resolver.resolve(tables, plants, symbol_time_s))
    return tuple(resolved)


class _Resolver:
    def __init__(self, fault: Fault, problems: Problems) -> None:
        self.fault = fault
        self.problems = problems
        self.label = f"faults.{fault.name}"

    def refuse(self, key: str, text: str, *relies_on: str) -> None:
        self.problems.add(f"{self.label}.{key}", text, *relies_on)

    def resolve(self, tables: Tables, plants: Directory, symbol_time_s: float) -> FaultSettings:
        fault = self.fault
        targets = self.targets()
        self.check_keys(targets)
        self.check_chance()
        of_its_kind: dict[str, Any] = {}
        if fault.kind == "delay":
            of_its_kind = self.delays(symbol_time_s)
        if fault.power is not None:
            of_its_kind["power_w"] = parse_power(fault.power)
        if fault.depth is not None:
            of_its_kind["depth"] = parse_decibels(fault.depth)
        if fault.bits is not None:
            of_its_kind["bits"] = fault.bits
        rounds = self.selection("rounds", tables.run.rounds, "run.rounds")
        if rounds != () and not clip(rounds, first_round(fault.kind), tables.run.rounds - 1):
            self.refuse("rounds", "round 0 has no earlier header to replay; select a later round")
        return FaultSettings(
            name=str(fault.name),
            kind=fault.kind,
            targets=targets,
            plants=self.plants(plants),
            rounds=rounds,
            attempts=self.selection("attempts", tables.header.retries + 1, "header.retries"),
            symbols=self.selection("symbols", tables.run.symbols, "run.symbols"),
            probability=fault.probability,
            burst=fault.burst,
            value=fault.value,
            node=fault.node,
            **of_its_kind,
        )

    def targets(self) -> tuple[str, ...]:
        fault = self.fault
        fitting = FAULT_TARGETS[fault.kind]
        written = (fault.target,) if isinstance(fault.target, str) else fault.target or fitting
        if misfits := [target for target in written if target not in fitting]:
            fix = f"use {either(fitting)}" if fitting else "remove it, and choose with node"
            self.refuse("target", f'kind = "{fault.kind}" cannot strike "{misfits[0]}"; {fix}')
            return ()
        targets = tuple("action" if t == "actuator" else t for t in fitting if t in written)
        if fault.kind == "silent":
            targets = SILENCED_TARGETS[str(fault.node)]
        if fault.attempts is not None and fault.symbols is not None:
            cause = "attempts are the handshake's and symbols the payload's, so it could never fire"
            self.refuse("symbols", f"{cause}; keep one, or write two faults")
            return ()
        for selector, counted in _TARGETS_OF_SELECTOR.items():
            if getattr(fault, selector) is not None:
                if not set(targets) & set(counted):
                    cause = f"its target ({', '.join(targets)}) has no {selector}"
                    text = f"{cause}, so it could never fire; remove {selector}"
                    self.refuse(selector, text, f"{self.label}.node")
                targets = tuple(target for target in targets if target in counted)
        return targets

    def check_keys(self, targets: tuple[str, ...]) -> None:
        fault = self.fault
        for key, kinds in _KINDS_OF_KEY.items():
            if getattr(fault, key) is not None and fault.kind not in kinds:
                fix = f"remove it, or set kind to {either(kinds)}"
                self.refuse(key, f'this has no effect with kind = "{fault.kind}"; {fix}')
        if fault.kind == "corrupt" and targets:
            if fault.bits is not None and "header" not in targets:
                self.refuse("bits", "only a header has bits to flip; use value for an analog error")
            if fault.value is not None and targets == ("header",):
                self.refuse("value", "a header is corrupted by flipping bits; use bits")
            elif fault.value is not None and fault.value <= 0:
                self.refuse("value", "this is the error's standard deviation; make it above 0")
        if fault.kind == "fade" and parse_decibels(fault.depth) == 1.0:
            self.refuse("depth", 'a fade of 0 dB changes nothing; write such as "40 dB"')

    def check_chance(self) -> None:
        share, burst = self.fault.probability, self.fault.burst
        if share == 0:
            self.refuse("probability", "at 0 it could never fire; raise it, or remove the fault")
        # The gaps between bursts last burst·(1 − share)/share on average, and at least 1.
        if self.fault.kind == "drop" and burst is not None and share > burst / (burst + 1):
            cause = f"with burst = {burst:g} this is the long-run share that is lost"
            text = f"{cause}; set it to at most {math.floor(1e4 * burst / (burst + 1)) / 1e4:g}"
            self.refuse("probability", text, f"{self.label}.probability")

    def delays(self, symbol_time_s: float) -> dict[str, int]:
        counts = {}
        for key in ("delay", "jitter"):
            value = getattr(self.fault, key)
            symbols = parse_duration(value) / symbol_time_s if isinstance(value, str) else value
            if not math.isclose(symbols, round(symbols)):
                cause = f"{shown(value)} is {symbols:.6g} symbols"
                self.refuse(key, f"{cause}; use a whole number of them", "run.symbol_time")
                return {}
            counts[f"{key}_symbols"] = round(symbols)
        if not 1 <= (total := sum(counts.values())) <= MAX_DELAY_SYMBOLS:
            text = f"delay and jitter come to {total} symbols; use 1 to {MAX_DELAY_SYMBOLS}"
            self.refuse("delay", text, "run.symbol_time", f"{self.label}.jitter")
        return counts

    def selection(self, key: str, count: int, count_key: str) -> Spans | None:
        if getattr(self.fault, key) is None:
            return None
        selected = clip(spans(getattr(self.fault, key)), 0, count - 1)
        if not selected:
            cause = f"the {key} are 0 to {count - 1}, so it could never fire"
            self.refuse(key, f"{cause}; select one of those, or raise {count_key}", count_key)
        return selected

    def plants(self, directory: Directory) -> tuple[int, ...] | None:
        names = self.fault.plant
        if names is None:
            return None
        indices: set[int] = set()
        for name in (names,) if isinstance(names, str) else dict.fromkeys(names):
            try:
                indices.update(directory.family(name))
            except InputError as error:
                self.refuse("plant", str(error), "plants.name", "plants.count")
            if self.problems.is_full:
                break
        return tuple(sorted(indices))
