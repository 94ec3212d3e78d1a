"""The data for the page's charts, downsampled to keep the file under 10 MB."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from wncs.emulator.report import loop_charts, round_charts, slot_charts
from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.comparison import FirstDifference
from wncs.emulator.report.encodings import BYTES_A_NUMBER, json_bytes, pack
from wncs.emulator.report.handshakes import Step, steps_of
from wncs.emulator.report.marks import fault_marks, lost_slot_marks, trip_marks
from wncs.emulator.report.phrases import moment, power
from wncs.emulator.report.states import overview_series, signal_series
from wncs.emulator.report.trips import crossing, first_trip_data, trip_limits
from wncs.emulator.results.judge.history import Outcome
from wncs.emulator.scenario.values.units import parse_power
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import number, percent

# In bytes, for all runs together. plotly.js takes nearly 5 MB more.
_TABLE_BYTES = 600_000
_STATE_BYTES = 1_800_000
_ROUND_BYTES = 600_000
_MARK_BYTES = 200_000
_LOST_SLOT_BYTES = 40_000
_SLOT_BYTES = 400_000
_HANDSHAKE_BYTES = 500_000

_LOOP_SHARE = 0.6  # of the states' bytes, for the outputs and inputs of a plant that shows them
_MOST_LISTED = 1000
_MOST_FEATURED = 16  # the plants that fared worst, which share half of each budget


def chart_data(runs: Sequence[Analysis], difference: FirstDifference | None) -> dict[str, Any]:
    names = _listed_names(runs, difference)
    return {
        "names": names,
        "outcomes": [outcome.label for outcome in Outcome],
        "difference": difference and {"round": difference.round, "symbol": difference.symbol},
        "runs": [_run_data(run, names, difference, 1 / len(runs)) for run in runs],
    }


def _listed_names(runs: Sequence[Analysis], difference: FirstDifference | None) -> list[str]:
    """The plants that get charts, those that fared worst first."""
    rankings = [[run.summary.plants[i].name for i in run.worst_first] for run in runs]
    in_turn = (name for names in zip_longest(*rankings) for name in names)
    names: list[str] = []
    spent = 0
    for name in filter(None, dict.fromkeys([difference and difference.plant, *in_turn])):
        rows = [_row(run, run.index_of[name]) for run in runs if name in run.index_of]
        spent += json_bytes([name, rows])
        if len(names) * len(runs) >= _MOST_LISTED or spent > _TABLE_BYTES:
            break
        names.append(name)
    return names


def _row(run: Analysis, index: int) -> dict[str, Any]:
    plant, verdict = run.summary.plants[index], run.verdicts[index]
    peak = run.states.peaks[index] if run.states else None
    return {
        "index": index,
        "states": plant.states,
        "grade": verdict.grade,
        "causes": ", ".join(verdict.labels),
        "peakAt": peak and peak.position,
        "trip": first_trip_data(run, index) if plant.trips else None,
        "cells": [
            number(plant.cost),
            number(plant.predicted_cost),
            power(plant.power_w),
            *([percent(plant.served_share)] if run.summary.scheduler else []),
            f"{plant.remote_rounds:,}",
            f"{plant.header_attempts:,}",
            f"{plant.trips:,}",
            number(peak and abs(peak.value)),
        ],
    }


def _run_data(
    run: Analysis, names: list[str], difference: FirstDifference | None, share: float
) -> dict[str, Any]:
    event_index, summary = run.event_index, run.summary
    indices = [event_index.index_of.get(name) for name in names]
    plants = {index: _row(run, index) for index in indices if index is not None}
    if run.result.rounds:
        order = list(plants)
        tiers = [tier for tier in (order[:_MOST_FEATURED], order[_MOST_FEATURED:]) if tier]
        for tier in tiers:
            _add_series(
                run, {index: plants[index] for index in tier}, difference, share / len(tiers)
            )
        for index in order[:_MOST_FEATURED]:
            plants[index]["within"] = round_charts.cost_within_rounds(run, index)
    return {
        "rounds": run.result.rounds,
        "symbols": event_index.symbols,
        "symbolSeconds": summary.symbol_time_s,
        "sampleSeconds": run.summary.sample_time_s,
        "slotSeconds": run.slot_s,
        "faults": list(event_index.fault_places),
        "lostSlots": lost_slot_marks(run, share * _LOST_SLOT_BYTES),
        "plantCount": len(summary.plants),
        "powerLimit": _power_limit_w(run),
        "plants": [None if index is None else plants[index] for index in indices],
        "overview": run.states and overview_series(run.states),
        "network": round_charts.network_series(run) if run.result.rounds else None,
        "sharing": slot_charts.sharing_data(run),
        "histograms": summary.timing.histograms or {},
        "pace": summary.timing.pace,
        **_handshakes(run, indices, share * _HANDSHAKE_BYTES),
    }


def _add_series(
    run: Analysis,
    plants: dict[int, dict[str, Any]],
    difference: FirstDifference | None,
    share: float,
) -> None:
    event_index = run.event_index
    step = round_charts.round_step(run.result.rounds, len(plants), share * _ROUND_BYTES)
    mark_bytes = share * _MARK_BYTES / len(plants) / 2
    for index, plant in plants.items():
        plant["byRound"] = round_charts.plant_series(event_index, index, step)
        plant["trips"] = trip_marks(run, index, mark_bytes)
        plant["faults"] = fault_marks(run, index, mark_bytes)
    if run.summary.scheduler:
        slots = slot_charts.slot_series(run, list(plants), share * _SLOT_BYTES)
        for plant, own in zip(plants.values(), slots, strict=True):
            plant["slots"] = own
    if run.states:
        parting = [_position(run, difference.round, difference.symbol)] if difference else []
        state_bytes, entries = share * _STATE_BYTES, run.summary.plants
        state_bytes -= BYTES_A_NUMBER * sum(entries[index].states for index in plants)  # the limits
        if loops := [index for index in plants if loop_charts.has_loop_charts(entries[index])]:
            loop_bytes = _LOOP_SHARE * state_bytes * len(loops) / len(plants)
            state_bytes -= loop_bytes
            for index, loop in loop_charts.loop_data(run, loops, loop_bytes, parting).items():
                plants[index]["loop"] = loop
        centres = {index: [run.states.peaks[index].position, *parting] for index in plants}
        for index, plant in plants.items():
            centres[index] += [_position(run, *plant["trip"]["at"][:2])] if plant["trip"] else []
        series = signal_series(run.states, centres, state_bytes)
        for (index, plant), state in zip(plants.items(), series, strict=True):
            limits = trip_limits(run, index)
            plant["state"] = state
            plant["limits"] = pack([limits.get(each, math.inf) for each in range(plant["states"])])


def _position(run: Analysis, round_index: int, symbol: int | None) -> int:
    return round_index * run.summary.symbols + max(0, symbol or 0)


def _handshakes(run: Analysis, indices: list[int | None], budget_bytes: float) -> dict[str, Any]:
    """Exchanges as [place in `names`, round, interest, steps], over a table of distinct steps."""
    places = {index: place for place, index in enumerate(indices)}
    steps: dict[Step, int] = {}
    exchanges = []
    for exchange in run.event_index.exchanges.best_first():
        if exchange.plant not in places:
            continue
        own = list(steps_of(exchange, run.slot_s))
        if trip := exchange.trip:
            when = moment(trip.round, trip.symbol, run.slot_s)
            own.append(
                Step("both", "bad", "Tripped", f"{when}: {crossing(run, exchange.plant, trip)}")
            )
        budget_bytes -= json_bytes([step for step in own if step not in steps])
        numbers = [steps.setdefault(step, len(steps)) for step in own]
        entry = [places[exchange.plant], exchange.plant_round.round, exchange.interest, numbers]
        exchanges.append(entry)
        budget_bytes -= json_bytes(entry)
        if budget_bytes < 0:
            break
    return {"steps": list(steps), "exchanges": exchanges}


def _power_limit_w(run: Analysis) -> float | None:
    try:
        return parse_power(run.scenario["controller"]["power"])
    except (KeyError, InputError):
        return None
