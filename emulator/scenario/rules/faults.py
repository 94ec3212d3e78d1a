"""Check that each fault can fire, and work out what it acts on."""

from __future__ import annotations

import math
from typing import Any

from wncs.channel.faults import KINDS, Target
from wncs.channel.faults.targets import IN_ATTEMPTS, IN_SLOTS, RADIO
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.rules.delay_traces import lags_of
from wncs.emulator.scenario.tables import Fault, Tables, has_grants
from wncs.emulator.scenario.values.selectors import clip, spans
from wncs.emulator.scenario.values.units import (
    duration_text,
    parse_decibels,
    parse_duration,
    parse_power,
)
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_DELAY_SYMBOLS
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import either, listed, shown
from wncs.protocol.settings import MAX_INPUTS, FaultSettings, RunSettings, Spans

_TARGETS_OF_SELECTOR = {"attempts": IN_ATTEMPTS, "symbols": IN_SLOTS}
_SAMPLE_TIME = ("run.symbol_time", "run.sample_time")
_MOST_HEADER_BITS = 144 + 32 * 2 * MAX_INPUTS**2


def with_defaults(fault: Fault) -> Fault:
    """The fault with the defaults of its own kind filled in."""
    missing = {
        name: key.default
        for name, key in KINDS[fault.kind].keys.items()
        if getattr(fault, name) is None and not fault.trace  # which stands for delay and jitter
    }
    return fault.model_copy(update=missing)


def resolve_faults(
    tables: Tables, plants: Directory, run: RunSettings, problems: Problems
) -> tuple[FaultSettings, ...]:
    """The scenario's faults in SI units, with what is wrong in them added to `problems`."""
    resolved = []
    taken: set[str] = set()
    for fault in tables.faults:
        name = str(fault.name)
        if fold(name) in taken:
            problems.add(f"faults.{name}.name", f"{shown(name)} is a duplicate name; rename one")
        taken.add(fold(name))
        if not problems.is_full and problems.could_read(f"faults.{name}.kind"):
            resolver = _Resolver(with_defaults(fault), problems)
            resolved.append(resolver.resolve(tables, plants, run))
    return tuple(resolved)


class _Resolver:
    def __init__(self, fault: Fault, problems: Problems) -> None:
        self.fault, self.kind = fault, KINDS[fault.kind]
        self.problems = problems
        self.label = f"faults.{fault.name}"

    def refuse(self, key: str, text: str, *relies_on: str) -> None:
        self.problems.add(f"{self.label}.{key}", text, *relies_on)

    def resolve(self, tables: Tables, plants: Directory, run: RunSettings) -> FaultSettings:
        fault = self.fault
        targets = self.counted_together(self.targets(has_grants(tables.controller)))
        self.check_keys()
        self.check_chance()
        of_its_kind: dict[str, Any] = {}
        if "delay" in self.kind.keys:
            of_its_kind = (
                self.measured_delays(run) if fault.trace else self.delays(run.sample_time_s)
            )
        if fault.power is not None:
            of_its_kind["power_w"] = parse_power(fault.power)
        if fault.depth is not None:
            of_its_kind["depth"] = parse_decibels(fault.depth)
        if fault.bits is not None:
            of_its_kind["bits"] = fault.bits
        rounds = self.selection("rounds", tables.run.rounds, "run.rounds")
        if rounds != () and not clip(rounds, self.kind.first_round, tables.run.rounds - 1):
            self.refuse("rounds", f"{self.kind.too_early}; select a later round")
        resolved = FaultSettings(
            name=str(fault.name),
            kind=fault.kind,
            targets=tuple(target.value for target in targets),
            plants=self.plants(plants),
            rounds=rounds,
            attempts=self.selection("attempts", tables.header.retries + 1, "header.retries"),
            symbols=self.selection("symbols", tables.run.symbols, "run.symbols"),
            probability=fault.probability,
            burst=fault.burst,
            value=fault.value,
            node=fault.node,
            count=fault.count,
            **self.window(tables, run),
            **of_its_kind,
        )
        written = [key for key in self.kind.keys if getattr(fault, key) is not None]
        for key, text in self.kind.check(resolved, written):
            self.refuse(key, text)
        return resolved

    def targets(self, are_granted: bool) -> tuple[Target, ...]:
        fault, possible = self.fault, self.kind.fitting(are_granted)
        fitting = tuple(target.in_scenarios for target in possible)
        written = (fault.target,) if isinstance(fault.target, str) else fault.target or fitting
        if misfits := [target for target in written if target not in fitting]:
            fix = f"use {either(fitting)}" if fitting else "remove it, and choose with node"
            if misfits[0] == Target.GRANT and self.kind.hits_grants:
                fix = f"only a state-aware controller.scheduler sends grants, so {fix}"
            self.refuse("target", f'kind = "{fault.kind}" cannot act on "{misfits[0]}"; {fix}')
            return ()
        chosen = tuple(target for target in possible if target.in_scenarios in written)
        targets = self.kind.resolve_targets(chosen, fault.node)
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
        if fault.trace and "trace" in self.kind.keys:
            in_slots = tuple(target for target in targets if target in IN_SLOTS)
            if not in_slots or (fault.target and in_slots != targets):
                cause = "a trace has a delay for each sample, and the handshake has no samples"
                self.refuse("trace", f'{cause}; aim it at "payload" or "sensor"')
            return in_slots
        return targets

    def counted_together(self, targets: tuple[Target, ...]) -> tuple[Target, ...]:
        """A count is kept by one node, and all but the radio's targets have a node of their own."""
        on_radio = tuple(target for target in targets if target in RADIO)
        if self.fault.count is None or len(targets) < 2 or on_radio == targets:
            return targets
        if self.fault.node:
            fix = "add attempts or symbols, or give at and duration in its place"
        elif self.fault.target:
            fix = "write a fault for each"
        else:
            return on_radio
        names = listed([target.in_scenarios for target in targets])
        self.refuse("count", f"one count cannot be shared by {names}, which act apart; {fix}")
        return targets

    def window(self, tables: Tables, run: RunSettings) -> dict[str, Any]:
        """The ticks that begin within it."""
        fault, slot_s = self.fault, run.sample_time_s

        def ticks(seconds: float) -> int:
            return math.ceil(seconds / slot_s * (1 - 1e-12))

        at_s = parse_duration(fault.at or "0 s")
        first, length = ticks(at_s), None
        if fault.duration and not (length := ticks(at_s + parse_duration(fault.duration)) - first):
            cause = f"no slot of {duration_text(slot_s)} begins in it, so it could never fire"
            self.refuse("duration", f"{cause}; make it longer", *_SAMPLE_TIME, f"{self.label}.at")
        header = tables.header
        attempt = (_MOST_HEADER_BITS + 1) * (header.repetition or header.max_repetition)
        airtime = max(1, tables.channel.pilots) + (header.retries + 1) * attempt
        if first >= run.rounds * (run.symbols + run.ticks_for(airtime)):
            payloads = duration_text(run.rounds * run.symbols * slot_s)
            cause = f"the run's payloads last {payloads}, so it could never fire"
            self.refuse("at", f"{cause}; give an earlier time, or a longer run", "run")
        return {"at_tick": first if fault.at else None, "duration_ticks": length}

    def measured_delays(self, run: RunSettings) -> dict[str, Any]:
        fault = self.fault
        for key in ("delay", "jitter"):
            if getattr(fault, key) is not None:
                self.refuse(key, "the trace gives every delay; remove one of the two keys")
        with self.problems.noting(f"{self.label}.trace", f"{self.label}.trace_unit", *_SAMPLE_TIME):
            assert fault.trace
            fields, warnings = lags_of(fault.trace, fault.trace_unit, run)
            self.problems.warnings += (f"{self.label}.trace: {text}" for text in warnings)
            return fields
        return {}

    def check_keys(self) -> None:
        for key, value in self.fault:
            if value is None or key in self.kind.keys:
                continue
            if kinds := [name for name, kind in KINDS.items() if key in kind.keys]:
                fix = f"remove it, or set kind to {either(kinds)}"
                self.refuse(key, f'this has no effect with kind = "{self.fault.kind}"; {fix}')

    def check_chance(self) -> None:
        share, burst = self.fault.probability, self.fault.burst
        if share == 0:
            self.refuse("probability", "at 0 it could never fire; raise it, or remove the fault")
        # The gaps between bursts last burst·(1 − share)/share on average, and at least 1.
        if "burst" in self.kind.keys and burst is not None and share > burst / (burst + 1):
            cause = f"with burst = {burst:g} this is the long-run share that is lost"
            text = f"{cause}; set it to at most {math.floor(1e4 * burst / (burst + 1)) / 1e4:g}"
            self.refuse("probability", text, f"{self.label}.probability")

    def delays(self, sample_time_s: float) -> dict[str, int]:
        if self.fault.trace_unit:
            text = "this has no effect without a trace; add one, or remove it"
            self.refuse("trace_unit", text, f"{self.label}.trace")
        counts = {}
        for key in ("delay", "jitter"):
            value = getattr(self.fault, key)
            symbols = parse_duration(value) / sample_time_s if isinstance(value, str) else value
            if not math.isclose(symbols, round(symbols)):
                cause = f"{shown(value)} is {symbols:.6g} slots of {duration_text(sample_time_s)}"
                self.refuse(key, f"{cause}; use a whole number of them", *_SAMPLE_TIME)
                return {}
            counts[f"{key}_symbols"] = round(symbols)
        if not 1 <= (total := sum(counts.values())) <= MAX_DELAY_SYMBOLS:
            text = f"delay and jitter come to {total} slots; use 1 to {MAX_DELAY_SYMBOLS}"
            self.refuse("delay", text, *_SAMPLE_TIME, f"{self.label}.jitter")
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
