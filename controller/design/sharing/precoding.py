"""Transmit antennas: the weights with which they send to each plant, and the gain that leaves.

A channel or a precoder is a real row, with two components for each antenna. A channel's are Re h
and −Im h, and a precoder's Re w and Im w, so that what an actuator reads is their dot product.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping

import numpy as np
from msgspec.structs import replace

from wncs.controller.design.plans.optimal import least_powers
from wncs.controller.design.plans.selection import Cell, Gains, Plan, with_ties
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.choices import Precoding
from wncs.protocol.kernels.records import Floats
from wncs.protocol.rounding import one_blas_thread
from wncs.protocol.settings import ControllerSettings, Row

Rows = Mapping[int, Floats]
"""This round's channels from the antennas, by plant index."""

_SINGULAR = 1e-12  # of the least eigenvalue of the channels' correlations


def power_gain_of(row: Floats) -> float:
    """‖h‖², which is the gain with maximum-ratio transmission."""
    return math.fsum((row * row).tolist())


def most_served(controller: ControllerSettings) -> int:
    """An actuator reads only the real part, so nulling just that serves twice as many."""
    return controller.antennas * (2 if controller.precoding == Precoding.REAL_ZERO_FORCING else 1)


def plan_precoded(
    design: Callable[[Cell, Gains], Plan], cell: Cell, gains: Gains, rows: Rows | None
) -> Plan:
    """Run a design on the gains that precoding leaves. `gains` is each plant's ‖h‖².

    Without `rows`, the gains are their means in Rayleigh fading, and there are no precoders.
    """
    controller = cell.settings.controller
    if not controller.mixes_plants:
        plan = design(cell, gains)
        for i, row in (rows or {}).items():
            if i in plan and plan[i].mode and gains[i] > 0.0:
                plan[i] = replace(plan[i], precoder=tuple((row / math.sqrt(gains[i])).tolist()))
        return plan

    plan = {}
    usable = cell.controllable(gains, plan)
    order = cell.priority(least_powers(cell, usable), usable, plan)
    most = most_served(controller)
    for i in order[most:]:
        figures = (str(controller.precoding), controller.antennas, most)
        plan[i] = cell.models[i].self_control(Reason(Why.TOO_FEW_ANTENNAS, (), figures))
    served, among = order[:most], copy.copy(cell)
    while served:
        beams = (
            _zero_forcing(controller, served, rows)
            if rows
            else _in_the_mean(controller, served, gains)
        )
        if beams is None:
            dropped = served[-1]
            plan[dropped] = cell.models[dropped].self_control(Reason(Why.LIKE_CHANNELS))
        else:
            among.fixed_order = served if cell.has_policy else None
            trial = design(among, {i: gain for i, (gain, _) in beams.items()})
            trial = {i: replace(trial[i], power_gain=beams[i][0]) for i in served}
            if not (left_out := [i for i in served if not trial[i].mode]):
                return plan | {i: replace(trial[i], precoder=beams[i][1]) for i in served}
            need_w = with_ties(least_powers(cell, {i: beams[i][0] for i in left_out}))
            neediest = max(reversed(left_out), key=need_w.__getitem__)
            dropped = left_out[-1] if cell.has_policy else neediest
            plan[dropped] = trial[dropped]
        served.remove(dropped)
    return plan


@one_blas_thread()
def _zero_forcing(
    controller: ControllerSettings, served: list[int], rows: Rows
) -> dict[int, tuple[float, Row]] | None:
    """Each plant's power gain and precoder of unit length, or None if there are none."""
    nulled = np.array([rows[i] / math.sqrt(power_gain_of(rows[i])) for i in served])
    if controller.precoding == Precoding.ZERO_FORCING:  # it nulls the imaginary parts too
        imaginary = np.stack([-nulled[:, 1::2], nulled[:, 0::2]], axis=2)
        nulled = np.vstack([nulled, imaginary.reshape(nulled.shape)])
    correlations = nulled @ nulled.T
    if np.linalg.eigvalsh(correlations)[0] < _SINGULAR:
        return None
    beams = {}
    for i, weights in zip(served, np.linalg.solve(correlations, nulled), strict=False):
        length_squared = power_gain_of(weights)
        precoder = tuple((weights / math.sqrt(length_squared)).tolist())
        beams[i] = (power_gain_of(rows[i]) / length_squared, precoder)
    return beams


def _in_the_mean(
    controller: ControllerSettings, served: list[int], gains: Gains
) -> dict[int, tuple[float, Row]]:
    """Each other plant that is nulled takes one antenna's gain, or half of one."""
    kept = 1.0 - (len(served) - 1) / most_served(controller)
    return {i: (kept * gains[i], ()) for i in served}
