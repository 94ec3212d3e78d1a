"""Warnings of plant settings that are allowed, but that the user probably did not mean."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from wncs.emulator.scenario.plants.equations import is_given
from wncs.emulator.scenario.plants.fmu_wiring import step_warnings
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.values.control_keys import GAIN, TRANSFER_FUNCTION, ControlTable
from wncs.emulator.scenario.values.matrices import flatten, numbers_text
from wncs.emulator.scenario.values.units import duration_text
from wncs.emulator.support.wording import listed
from wncs.protocol.choices import BetweenRounds, Sense
from wncs.protocol.settings import PlantSettings, RunSettings

_FEW_SAMPLES = 50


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
    yield from _likely_misreadings(table, plant, run)
    if plant.is_opaque:
        yield from _opaque_warnings(table, plant)
    if plant.setpoints:
        yield from _unreached_steps(plant, run)
        yield from _unreachable_references(plant)
        yield from _references_that_trip(plant)
        control = table.control
        is_gain = isinstance(control, ControlTable) and control.form == GAIN
        if is_gain and "reference_gain" not in control:  # type: ignore[operator]
            yield (
                "control has no reference_gain, so the reference changes the cost but not u; "
                "add one, which for u = gain·(reference − y) equals gain"
            )


def _likely_misreadings(table: Plant, plant: PlantSettings, run: RunSettings) -> Iterator[str]:
    control = table.control
    if isinstance(control, ControlTable) and control.form == TRANSFER_FUNCTION:
        is_in_s = table.continuous or (table.system and table.system.continuous)
        if is_in_s and "continuous" not in control:
            yield (
                "the plant is continuous, but the control's num and den are read in z; "
                "add continuous = true to the control if they are in s, or else continuous = false"
            )
    senses_state_by_default = table.sense is None and plant.sense == Sense.STATE
    if table.system and plant.control_function and plant.c and senses_state_by_default:
        yield (
            "the control function gets the system's state as y, but the reference and the cost "
            'are for its outputs; set sense = "output", or sense = "state" if that is meant'
        )
    if isinstance(table.dead_time, float) and not table.dead_time.is_integer():
        read_s = table.dead_time * plant.sample_slots * run.sample_time_s
        yield (
            f"dead_time = {table.dead_time:g} has no unit, so it counts samples and is "
            f'{duration_text(read_s)}; give it a unit, such as "{table.dead_time:g} s"'
        )


def _references_that_trip(plant: PlantSettings) -> Iterator[str]:
    for setpoint in () if plant.is_opaque else plant.setpoints:
        if (np.abs(setpoint.state) > plant.trip_limit).any():
            yield (
                f"the plant would trip on its way to the reference "
                f"{numbers_text(setpoint.reference)}; raise trip_limit"
            )
            return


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


def few_samples_warnings(plants: Sequence[PlantSettings], run: RunSettings) -> list[str]:
    """For a run that was left at its default sample time."""
    starved = [
        p for p in plants if p.sample_slots > 1 and run.symbols < _FEW_SAMPLES * p.sample_slots
    ]
    if not starved:
        return []
    common = math.gcd(*(plant.sample_slots for plant in plants if plant.sample_slots > 1))
    slowest = max(plant.sample_slots for plant in starved)
    return [
        f"{listed([plant.name for plant in starved])}: a round of {run.symbols:,} slots lasts "
        f"{duration_text(run.symbols * run.sample_time_s)}, which holds few samples of "
        f"{duration_text(slowest * run.sample_time_s)}; set run.sample_time = "
        f'"{duration_text(common * run.sample_time_s)}", or raise run.symbols'
    ]


def _opaque_warnings(table: Plant, plant: PlantSettings) -> Iterator[str]:
    if plant.fmu:
        yield from step_warnings(plant.fmu)
    if plant.has_model:
        if is_given(table, "q") and plant.sense == Sense.OUTPUT and plant.outputs < plant.states:
            yield (
                "q weighs states that the plant does not send, so the measured cost leaves them "
                "out and the predicted cost does not; weigh the outputs with qy"
            )
        return
    if plant.external and not np.isfinite(plant.input_range).all():
        yield (
            "with no model and no limit, the size of u is unknown, so it is scaled onto the radio "
            "as if its root mean square were 1, and the power may be far from its limit; "
            "set input_limit"
        )
    for key in ("initial_state", "disturbance_variance", "disturbance_covariance"):
        if is_given(table, key) and any(flatten(getattr(table, key) or 0.0)):
            yield f"{key} describes a model, and this plant has none, so it has no effect" + (
                "; set the FMU's own through parameters" if plant.fmu else ""
            )
