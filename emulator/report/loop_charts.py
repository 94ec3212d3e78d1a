"""The data of the charts of outputs, references, inputs and step responses."""

from __future__ import annotations

from typing import Any

import numpy as np

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.encodings import BYTES_A_NUMBER, json_bytes, pack
from wncs.emulator.report.states import Signal, signal_series
from wncs.emulator.results.loop_phrases import percentage, settling, step_name
from wncs.emulator.results.step_responses import BAND, StepResponse
from wncs.emulator.results.summary import PlantSummary
from wncs.emulator.support.wording import ABSENT

_MOST_STEPS = 24


def has_loop_charts(plant: PlantSummary) -> bool:
    """Whether there is more to show than the state of a plant with one input."""
    return plant.inputs > 1 or bool(plant.outputs or plant.reference or plant.input_limit)


def loop_data(
    run: Analysis, indices: list[int], budget_bytes: float, difference: list[int]
) -> dict[int, dict[str, Any]]:
    """By the plant's index. A plant with no outputs has its reference drawn over its state."""
    plants, share = run.summary.plants, budget_bytes / len(indices)
    loops = {index: _loop(run, index, 0.3 * share) for index in indices}
    columns = sum(plants[index].inputs + plants[index].outputs for index in indices)
    for name, key in (("u", "inputs"), ("y", "outputs")):
        if owners := [index for index in indices if getattr(plants[index], key)]:
            own_bytes = 0.7 * budget_bytes * sum(getattr(plants[i], key) for i in owners) / columns
            centres = {index: [_first_step(run, index), *difference] for index in owners}
            series = signal_series(Signal(run.result, name), centres, own_bytes)
            for index, each in zip(owners, series, strict=True):
                loops[index][name] = each
    return loops


def _loop(run: Analysis, index: int, budget_bytes: float) -> dict[str, Any]:
    plant, steps = run.summary.plants[index], run.steps[index]
    loop: dict[str, Any] = {
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        "stepCount": len(steps),
    }
    if plant.input_limit:
        loop["limits"] = pack(plant.input_bounds())
        loop["saturates"] = bool(plant.saturated_share)
    if levels := plant.reference:
        starts = np.array([run.result._clock.position(level.slot) for level in levels])
        is_reached = starts < run.result._clock.course_length
        values = np.array([level.value for level in levels])[is_reached]
        loop["reference"] = None
        if (size := values.size * BYTES_A_NUMBER + 10 * len(values)) < max(budget_bytes, 100):
            budget_bytes -= size
            loop["reference"] = {
                "starts": starts[is_reached].tolist(),
                "values": pack(values.T),
                "period": run.result._clock.course_length,
            }
    loop["steps"] = []
    for step in steps[:_MOST_STEPS]:
        row = _step_row(run, index, step)
        if (budget_bytes := budget_bytes - json_bytes(row)) < 0:
            break
        loop["steps"].append(row)
    return loop


def _step_row(run: Analysis, index: int, step: StepResponse) -> dict[str, Any]:
    repeats, tripped = step["repeats"], step["tripped_repeats"]
    first, stop = (_position(run, step["time_s"] + each) for each in (0.0, step["duration_s"]))
    remote_round = 0
    if run.result._clock.restarts:
        rounds = run.event_index.plant_rounds[:, index]
        remote_round = int(np.lexsort((rounds["tripped"], rounds["outcome"]))[0])
    offset = remote_round * run.result._clock.symbols
    return {
        "span": [offset + first, offset + stop],
        "output": step["output"],
        "band": [step["target"] + s * BAND * (step["target"] - step["start"]) for s in (-1, 1)],
        "cells": [
            step_name(run.summary.plants[index], step),
            percentage(step["overshoot_percent"]),
            settling(step),
            percentage(step["worst_overshoot_percent"]),
            f"{step['settled_repeats']:,} of {repeats + tripped:,}"
            if repeats + tripped
            else ABSENT,
            f"{tripped:,}",
        ],
    }


def _first_step(run: Analysis, index: int) -> int:
    return _position(run, steps[0]["time_s"]) if (steps := run.steps[index]) else 0


def _position(run: Analysis, time_s: float) -> int:
    return run.result._clock.position(round(time_s / run.summary.sample_time_s))
