"""The controller's record for one plant. It has a part for each stage of the pipeline."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wncs.controller.design import Assignment
from wncs.controller.encoder import Encoder
from wncs.controller.estimator import Estimator, set_up_estimator
from wncs.controller.laws import Gains, Law
from wncs.controller.own_control import OwnControl, set_up_own_control
from wncs.controller.sensing import Heard
from wncs.protocol.choices import LAW_FEATURES, LateSymbols, Sense
from wncs.protocol.kernels.delays import NOTHING
from wncs.protocol.kernels.records import Form, Records, fill
from wncs.protocol.radio.coding import full_scale
from wncs.protocol.radio.gains import self_control_factor
from wncs.protocol.radio.header import as_sent, gain_entries
from wncs.protocol.settings import Mode, PlantSettings, Row, Settings

_RANK_TOLERANCE = 1e-6  # G is rounded to float32, so a singular one is only nearly so


class Orders:
    """What holds for one plant in one round."""

    faulted: bool  # its sensor
    is_offline: bool
    mode: int
    limited: int  # samples so far in which the wanted input was beyond its limit
    amplitude: float  # of a coded symbol with mean power, in √W
    full_scale: float  # of a coded word; 0 for the ideal quantiser
    gains: Gains


class Controller:
    """A part that a plant does not need stays zero, and its stage is then empty."""

    sample_slots: int
    has_run: bool  # for a round, since the plant's start
    is_due: bool  # the plant is live and sampled in this slot
    heard: Heard
    encoder: Encoder
    orders: Orders
    law: Law
    estimator: Estimator
    own: OwnControl


def controller_records(
    settings: Settings, form: Form, first_setpoints: Sequence[int], corrects_sign: bool
) -> Records[Controller]:
    """Each plant's record at its start."""
    records, first_sensed = Records(Controller, len(settings.plants), form.capacity), 0
    peak_w = settings.controller.peak_power_w
    for row, plant in enumerate(settings.plants):
        controller = records.records[row]
        heard, law, encoder = controller.heard, controller.law, controller.encoder
        heard.n_sensed, heard.first_sensed, heard.taken_in = plant.sensed, first_sensed, NOTHING
        first_sensed += plant.sensed
        law.n_states, law.n_inputs, law.has_plugin = (
            plant.states,
            plant.inputs,
            bool(plant.law or plant.control_function),
        )
        encoder.corrects_sign = corrects_sign
        encoder.is_limited, encoder.peak = peak_w is not None, math.sqrt(peak_w or 0.0)
        if form.has_stages:
            law.setpoint = first_setpoints[row]
            _set_up_stages(controller, plant)
    return records


def _set_up_stages(controller: Controller, plant: PlantSettings) -> None:
    law, controller.sample_slots = controller.law, plant.sample_slots
    controller.heard.applies_late = plant.late_symbols == LateSymbols.APPLY
    if not plant.features & LAW_FEATURES:
        return
    law.self_control_factor = self_control_factor(plant.self_control, 0.0)
    fill(law.operating_state, plant.operating_state)
    fill(law.low, plant.input_range[0])
    fill(law.high, plant.input_range[1])
    if plant.has_own_control:
        law.is_own = True
        set_up_own_control(controller.own, plant)
    else:
        law.has_estimator = True
        set_up_estimator(controller.estimator, plant)


def set_orders(
    orders: Orders, law: Law, plan: Assignment, row: int, gain: float | None, settings: Settings
) -> None:
    """For a plant that is selected. `gain` is its channel's power gain."""
    orders.mode, gains, m, plant = plan.mode, orders.gains, law.n_inputs, settings.plants[row]
    if law.is_own:
        fill(gains.scale, plan.k, m)
        return
    fill(gains.K, plan.k, m)
    if law.has_estimator:
        forward = math.sqrt(gain or 0.0) * np.reshape(gain_entries(as_sent(plan.g), m), (m, m))
        fill(gains.HG, forward, m)
        if plant.setpoints or plant.input_low:
            fill(gains.scale, np.linalg.pinv(forward, _RANK_TOLERANCE), m)
    if plan.mode > Mode.ANALOG:
        orders.amplitude, quantiser = math.sqrt(plan.power_w or 0.0), settings.controller.quantiser
        orders.full_scale = full_scale(
            quantiser, plant.quantiser_range, plant.a[0], plant.covariance[0], plan.mode
        )


def believed_state(controller: Controller, plant: PlantSettings) -> Row:
    """The plant's state as a round begins, by what the controller has heard of it."""
    heard, senses_outputs = controller.heard, plant.sense == Sense.OUTPUT
    if controller.has_run and senses_outputs and controller.law.has_estimator:
        state = np.add(controller.estimator.x, controller.law.operating_state)
        return tuple(state[: plant.states].tolist())
    if heard.taken_in == NOTHING:
        return plant.initial_state
    y = tuple(heard.y[: plant.sensed])
    if not senses_outputs:
        return y
    c = np.reshape(plant.c, (plant.outputs, -1))  # the least state with these outputs
    return tuple(np.linalg.lstsq(c, y, rcond=None)[0].tolist())
