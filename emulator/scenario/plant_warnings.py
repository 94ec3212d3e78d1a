"""Warnings of plant settings that are allowed, but that the user probably did not mean."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wncs.emulator.scenario.control_keys import GAIN, ControlTable
from wncs.emulator.scenario.matrices import numbers_text
from wncs.emulator.scenario.opaque_plants import opaque_warnings
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.unit_hints import duration_text
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import PlantSettings, RunSettings


def plant_warnings(table: Plant, plant: PlantSettings, run: RunSettings) -> Iterator[str]:
    uses_states = not plant.c or "q" in table.model_fields_set
    uses_states |= any(plant.covariance) or any(plant.initial_state)
    if table.system and table.system.tf_output and uses_states:
        row = ", ".join(f"{entry:.6g}" for entry in table.system.tf_output)
        yield (
            "the system is a transfer function, so q, the disturbance, initial_state "
            "and trip_limit refer to the states of its controller canonical form, which you did "
            f"not choose. Its output is c·x with c = [{row}], and may be large while the cost is "
            "small; give it as num and den, which are disturbed at the input and judged by the "
            "output, or give a state-space system in states whose units you know"
        )
    if plant.is_opaque:
        yield from opaque_warnings(table, plant)
    if plant.setpoints:
        yield from _unreached_steps(plant, run)
        yield from _unreachable_references(plant)
        control = table.control
        is_gain = isinstance(control, ControlTable) and control.form == GAIN
        if is_gain and "reference_gain" not in control:  # type: ignore[operator]
            yield (
                "control has no reference_gain, so the reference changes the cost but not u; "
                "add one, which for u = gain·(reference − y) equals gain"
            )


def _unreached_steps(plant: PlantSettings, run: RunSettings) -> Iterator[str]:
    samples, step_s = run.samples_from_start(plant), plant.sample_slots * run.sample_time_s
    if late := [each.sample for each in plant.setpoints if each.sample >= samples]:
        restarts = run.between_rounds == BetweenRounds.RESET
        fix = 'set run.between_rounds = "hold"' if restarts else "run.rounds"
        yield (
            f"the reference's step at {duration_text(late[0] * step_s)} is never reached, as the "
            f"plant runs for {duration_text(samples * step_s)} from its start; "
            f"raise run.symbols or run.sample_time, or {fix}"
        )


def _unreachable_references(plant: PlantSettings) -> Iterator[str]:
    for setpoint in plant.setpoints if plant.input_low else ():
        needed = np.add(setpoint.input, plant.operating_input or 0.0)
        slack = 1e-9 * np.subtract(plant.input_high, plant.input_low).clip(max=1.0)
        if (np.abs(needed - needed.clip(plant.input_low, plant.input_high)) > slack).any():
            yield (
                f"holding the reference {numbers_text(setpoint.reference)} takes u = "
                f"{numbers_text(needed)}, which is beyond input_limit; "
                "widen the limit, or ask for less"
            )
            return
