"""Check a scenario's tables against each other, and turn them into the nodes' settings."""

from __future__ import annotations

import hashlib
import math
from typing import Any

from wncs.emulator.channel_logs import TraceReading, TraceRequest, read_trace
from wncs.emulator.scenario.files.document import Document
from wncs.emulator.scenario.files.reader import read_tables
from wncs.emulator.scenario.names import Directory, member_names
from wncs.emulator.scenario.plants.settings import resolve_plants
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.rules.combinations import Case, check_rules
from wncs.emulator.scenario.rules.expectations import checked_expectations
from wncs.emulator.scenario.rules.faults import resolve_faults
from wncs.emulator.scenario.tables import TRACE_KEYS, URGENCY, Tables, has_grants
from wncs.emulator.scenario.values import units
from wncs.emulator.scenario.values.selectors import lost_spans
from wncs.emulator.scenario.values.units import whole_number_fix
from wncs.emulator.support import limits
from wncs.emulator.support.wording import shown
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    Knowledge,
    LateSlots,
    Precoding,
    Quantiser,
    Scheduler,
)
from wncs.protocol.radio.coding import coded_mode
from wncs.protocol.settings import (
    ChannelSettings,
    ControllerSettings,
    HeaderSettings,
    Plugin,
    RunSettings,
    Settings,
)


def check(
    document: Document, problems: Problems, known_trace: TraceReading | None = None
) -> tuple[dict[str, Any], Settings, TraceReading | None]:
    """A scenario's fields, settings and measured channel, or an InputError with every problem.

    `known_trace` stands in for the trace file, when nothing that decides the gains has changed.
    """
    fields = read_tables(document, problems)
    tables = Tables.model_construct(**fields)
    check_rules(Case(tables), problems)
    members = member_names((plant.name, plant.count) for plant in tables.plants)
    plants = Directory("plant", [name for names in members for name in names])
    run = _run(tables, problems)
    trace = known_trace or _trace(tables, plants, problems)
    problems.warnings.extend(trace.warnings if trace else ())
    settings = Settings(
        run=run,
        controller=_controller(tables, problems),
        channel=_channel(tables, trace.gains if trace else b""),
        header=_header(tables),
        plants=resolve_plants(tables, members, run, problems),
        faults=resolve_faults(tables, plants, run, problems),
    )
    fields["expect"] = checked_expectations(tables, plants, problems)
    problems.raise_any()
    return fields, settings, trace


def _run(tables: Tables, problems: Problems) -> RunSettings:
    run = tables.run
    symbol_time_s = units.parse_duration(run.symbol_time)
    symbols = units.parse_period(run.sample_time or run.symbol_time) / symbol_time_s
    if not math.isclose(symbols, round(symbols)):
        cause = f"{shown(run.sample_time)} is {symbols:.10g} symbols of {run.symbol_time}"
        text = f"{cause}; {whole_number_fix(symbols, symbol_time_s)}, or change run.symbol_time"
        problems.add("run.sample_time", text, "run.symbol_time")
        problems.mark_unreadable("run", "sample_time")  # so that plants and faults do not repeat it
    return RunSettings(
        seed=run.seed,
        rounds=run.rounds,
        symbols=run.symbols,
        symbol_time_s=symbol_time_s,
        between_rounds=BetweenRounds(run.between_rounds),
        trace=run.trace,
        sample_symbols=max(1, round(symbols)),
        loses_late_slots=run.late_slots == LateSlots.LOST and run.lost_slots is None,
        lost_slots=lost_spans(run.lost_slots),
    )


def _controller(tables: Tables, problems: Problems) -> ControllerSettings:
    controller = tables.controller
    for key, gain in (("g", controller.g), ("k", controller.k)):
        if gain is not None and abs(gain) < 1 / limits.MAX_FACTOR:
            problems.add(f"controller.{key}", f"a gain of {gain:g} controls nothing; raise it")
    peak, scheduler, selection = controller.peak_power, controller.scheduler, controller.selection
    return ControllerSettings(
        power_w=units.parse_power(controller.power),
        design=Design(controller.design),
        g=controller.g,
        k=controller.k,
        coded_mode=coded_mode(controller.code, controller.modulation).value,
        quantiser=Quantiser(controller.quantiser),
        margin=units.parse_decibels(controller.margin),
        peak_power_w=None if peak is None else units.parse_power(peak),
        selection=selection if isinstance(selection, Plugin) else None,
        selects_by_urgency=selection == URGENCY,
        slots=controller.slots or 0,
        scheduler=Scheduler.PLUGIN if isinstance(scheduler, Plugin) else Scheduler(scheduler),
        scheduler_function=scheduler if isinstance(scheduler, Plugin) else None,
        grant_loss=controller.grant_loss if has_grants(controller) else 0.0,
        antennas=controller.antennas,
        precoding=Precoding(controller.precoding),
    )


def _channel(tables: Tables, gains: bytes) -> ChannelSettings:
    channel = tables.channel
    return ChannelSettings(
        fading=FadingModel(channel.fading),
        noise_w=units.parse_power(channel.noise),
        k_factor=units.parse_ratio(channel.k_factor or 0.0),
        doppler_hz=None if channel.doppler is None else units.parse_frequency(channel.doppler),
        antennas=channel.antennas,
        pilots=channel.pilots,
        knowledge=Knowledge(channel.knowledge),
        sign_error=channel.sign_error,
        trace=gains,
    )


def _trace(tables: Tables, plants: Directory, problems: Problems) -> TraceReading | None:
    channel = tables.channel
    if channel.fading != "trace" or channel.trace is None or not plants.names:
        return None
    sent = channel.trace_transmit_power
    request = TraceRequest(
        plants=tuple(plants.names),
        rounds=tables.run.rounds,
        unit=channel.trace_unit,
        transmit_power_w=None if sent is None else units.parse_power(sent),
        repeat=channel.trace_repeat,
        variable=channel.trace_variable,
        columns=channel.trace_columns,
        link_columns=channel.trace_link_column,
        links=channel.trace_links,
        gaps=channel.trace_gaps,
    )
    relies_on = ("run.rounds", "plants.name", "plants.count", *(f"channel.{k}" for k in TRACE_KEYS))
    with problems.noting("channel.trace", *relies_on):
        return read_trace(channel.trace, request)
    return None


def _header(tables: Tables) -> HeaderSettings:
    header = tables.header
    secret = f"seed\0{tables.run.seed}" if header.key is None else f"key\0{header.key}"
    return HeaderSettings(
        link=HeaderLink(header.link),
        retries=header.retries,
        max_repetition=max(header.max_repetition, header.repetition or 1),
        repetition=header.repetition,
        key=hashlib.sha256(secret.encode()).digest(),
    )
