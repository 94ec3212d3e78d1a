"""All that the page's scripts draw, cut to a budget that keeps the file under 10 MB."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from wncs.emulator.report import round_charts, state_charts
from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.comparison import Parting
from wncs.emulator.report.encodings import json_bytes
from wncs.emulator.report.event_index import Outcome
from wncs.emulator.report.handshakes import Step, steps_of
from wncs.emulator.report.phrases import power
from wncs.emulator.scenario.units import parse_power
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import number

# In bytes, for all runs together. plotly.js takes nearly 5 MB more.
_TABLE_BYTES = 600_000
_STATE_BYTES = 1_800_000
_ROUND_BYTES = 600_000
_MARK_BYTES = 200_000
_HANDSHAKE_BYTES = 500_000

_MOST_LISTED = 1000
_MOST_FEATURED = 16  # the plants of most concern, which share half of each budget


def chart_data(runs: Sequence[Analysis], parting: Parting | None) -> dict[str, Any]:
    names = _listed_names(runs, parting)
    return {
        "names": names,
        "outcomes": [outcome.label for outcome in Outcome],
        "parting": parting and {"round": parting.round, "symbol": parting.symbol},
        "runs": [_run_data(run, names, parting, 1 / len(runs)) for run in runs],
    }


def _listed_names(runs: Sequence[Analysis], parting: Parting | None) -> list[str]:
    """The plants that get charts, those of most concern first."""
    rankings = [[run.summary["plants"][i]["name"] for i in run.worst_first] for run in runs]
    in_turn = (name for names in zip_longest(*rankings) for name in names)
    names: list[str] = []
    spent = 0
    for name in filter(None, dict.fromkeys([parting and parting.plant, *in_turn])):
        rows = [_row(run, run.ledger.index_of[name]) for run in runs if name in run.ledger.index_of]
        spent += json_bytes([name, rows])
        if len(names) * len(runs) >= _MOST_LISTED or spent > _TABLE_BYTES:
            break
        names.append(name)
    return names


def _row(run: Analysis, index: int) -> dict[str, Any]:
    plant, verdict = run.summary["plants"][index], run.verdicts[index]
    peak = run.states.peaks[index] if run.states else None
    return {
        "index": index,
        "states": plant["states"],
        "grade": verdict.grade,
        "causes": ", ".join(verdict.causes),
        "peakAt": peak and peak.position,
        "cells": [
            number(plant["cost"]),
            number(plant["predicted_cost"]),
            power(plant["power_w"]),
            f"{plant['remote_rounds']:,}",
            f"{plant['header_attempts']:,}",
            f"{plant['trips']:,}",
            number(peak and abs(peak.value)),
        ],
    }


def _run_data(
    run: Analysis, names: list[str], parting: Parting | None, share: float
) -> dict[str, Any]:
    ledger, summary = run.ledger, run.summary
    indices = [ledger.index_of.get(name) for name in names]
    plants = {index: _row(run, index) for index in indices if index is not None}
    if run.result.rounds:
        order = list(plants)
        tiers = [tier for tier in (order[:_MOST_FEATURED], order[_MOST_FEATURED:]) if tier]
        for tier in tiers:
            _add_series(run, {index: plants[index] for index in tier}, parting, share / len(tiers))
        for index in order[:_MOST_FEATURED]:
            plants[index]["within"] = round_charts.cost_within_rounds(run, index)
    return {
        "rounds": run.result.rounds,
        "symbols": ledger.symbols,
        "symbolSeconds": summary["symbol_time_s"],
        "plantCount": len(summary["plants"]),
        "powerLimit": _power_limit_w(run),
        "plants": [None if index is None else plants[index] for index in indices],
        "overview": run.states and state_charts.overview_series(run.states),
        "network": round_charts.network_series(ledger) if run.result.rounds else None,
        "histograms": summary["timing"].get("histograms") or {},
        "pace": summary["timing"].get("pace"),
        **_handshakes(run, indices, share * _HANDSHAKE_BYTES),
    }


def _add_series(
    run: Analysis, plants: dict[int, dict[str, Any]], parting: Parting | None, share: float
) -> None:
    ledger = run.ledger
    step = round_charts.round_step(run.result.rounds, len(plants), share * _ROUND_BYTES)
    mark_bytes = share * _MARK_BYTES / len(plants) / 2
    for index, plant in plants.items():
        plant["byRound"] = round_charts.plant_series(ledger, index, step)
        for key, positions in (("trips", ledger.trips), ("faults", ledger.firings)):
            plant[key] = state_charts.marks(positions.get(index, ()), ledger.symbols, mark_bytes)
    if run.states:
        position = parting and parting.round * ledger.symbols + (parting.symbol or 0)
        series = state_charts.state_series(run.states, list(plants), share * _STATE_BYTES, position)
        for plant, state in zip(plants.values(), series, strict=True):
            plant["state"] = state


def _handshakes(run: Analysis, indices: list[int | None], budget_bytes: float) -> dict[str, Any]:
    """Exchanges as [place in `names`, round, interest, steps], over a table of distinct steps."""
    places = {index: place for place, index in enumerate(indices)}
    steps: dict[Step, int] = {}
    exchanges = []
    for exchange in run.ledger.exchanges.best_first():
        if exchange.plant not in places:
            continue
        own = list(steps_of(exchange))
        budget_bytes -= json_bytes([step for step in own if step not in steps])
        numbers = [steps.setdefault(step, len(steps)) for step in own]
        entry = [places[exchange.plant], exchange.ending["round"], exchange.interest, numbers]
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
