"""The design for a scheduler that reads the plants' states. It has no closed form.

The values that are served are the large ones, so their mean square V must be measured. A seeded
simulation sets the channel noise from V, measures V again, and repeats until both have settled.
"""

from __future__ import annotations

import math

import numpy as np

from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.controller.design.sharing.contest import Contest
from wncs.controller.design.sharing.simulated_loops import SimulatedPlant, Simulator
from wncs.controller.scheduler import Contender
from wncs.protocol.choices import FadingModel, Scheduler
from wncs.protocol.kernels.records import Floats, Records
from wncs.protocol.streams import gaussians, stream_keys, uniforms

_DRAWS = 2**21 - 9  # a prime, so that no plant meets the same draws again when the ring wraps
_SHORT_PASSES, _FEWEST_LONG_PASSES, _MOST_LONG_PASSES = 32, 2, 7
_SHORT_IN_A_LONG = 32
_SLOTS_EACH, _FEWEST_SLOTS_EACH = 64, 4  # in a long pass
_MOST_DRAWS_IN_A_PASS = 2**26
_SHORTER_IN_FADING = 8  # its errors average out over the rounds, each of which needs a design
_MOST_KNOWN = 256
_RUNAWAY = 1e12  # of V over the disturbance
# The growth of V over a long pass. A run would exceed its power by about the same factor.
_SETTLED, _DIVERGING = 1.015, 1.5


def weight_of(scheduler: Scheduler, a: float, snr: float) -> float:
    """Of x² in a plant's priority. That of `weighted` is the variance that serving removes."""
    return snr / (1.0 + snr) * a * a if scheduler == Scheduler.WEIGHTED else 1.0


class StateAwareDesign:
    """Call it as the other designs. It always uses the same draws, whatever the run's seed."""

    def __init__(self, cell: Cell, simulator: Simulator) -> None:
        self._simulator, controller = simulator, cell.settings.controller
        keys = stream_keys(0, ("state", "grant"), "calibration")
        self._normals = gaussians(keys[:1], 0, _DRAWS, simulator.fill)[0]
        self._grant_heard = np.ones(_DRAWS, bool)
        if controller.grant_loss:
            self._grant_heard = uniforms(keys[1:], 0, _DRAWS)[0] >= controller.grant_loss
        self._known: dict[object, Floats | None] = {}  # for the latest gains
        self._gains: Gains = {}
        channel = cell.settings.channel
        is_steady = channel.fading == FadingModel.STATIC and not channel.pilots
        self._draws_in_a_pass = _DRAWS if is_steady else _DRAWS // _SHORTER_IN_FADING

    def __call__(self, cell: Cell, gains: Gains) -> Plan:
        contest = Contest(cell, gains)

        if gains != self._gains or len(self._known) > _MOST_KNOWN:
            self._gains, self._known = gains, {}

        def steady_state(members: tuple[int, ...], margin: float) -> Floats | None:
            if (members, margin) not in self._known:
                self._known[members, margin] = self._steady_state(contest, list(members), margin)
            return self._known[members, margin]

        margin = cell.settings.controller.margin
        members = sorted(
            contest.most_that_hold(
                lambda some: steady_state(tuple(sorted(some)), margin) is not None
            )
        )
        if not members:
            return contest.plan
        steady = steady_state(tuple(members), 1.0)
        steady = steady_state(tuple(members), margin) if steady is None else steady
        assert steady is not None
        for i, (share, when_served, cost) in zip(members, steady.T.tolist(), strict=True):
            reason = Reason(Why.BY_GRANT, (), (share,))
            contest.plan[i] = contest.served(members, i, share, when_served, cost, reason)
        return contest.plan

    def _long_pass(self, members: int, slots: int) -> int:
        """Its symbols. Thousands of plants get fewer slots each, or it would take minutes."""
        wanted = min(_SLOTS_EACH * members // slots, _MOST_DRAWS_IN_A_PASS // members)
        return max(self._draws_in_a_pass // members, wanted, _FEWEST_SLOTS_EACH * members // slots)

    def _steady_state(self, contest: Contest, members: list[int], margin: float) -> Floats | None:
        """The share of the symbols, V and the cost, as [figure, member]. None if it is unstable."""
        slots, scheduler = contest.slots_for(members), contest.cell.settings.controller.scheduler
        a, snr = contest.loops(members, margin)
        variance = np.array([contest.design_variance(i) for i in members])
        if (1.0 + snr <= a * a).any():  # not even with a slot of its own
            return None
        plants, contenders = Records(SimulatedPlant, len(members)), Records(Contender, len(members))
        state, loop = plants.array, a * snr / (1.0 + snr)
        state["a"], state["a_served"], state["deviation"] = a, a - loop, np.sqrt(variance)
        contenders.array["plant"], contenders.array["snr"] = members, snr
        contenders.array["weight"] = [
            weight_of(scheduler, *pair) for pair in zip(a, snr, strict=True)
        ]
        # Plants that are alike pool their figures, unless a user's function may tell them apart.
        likeness = np.stack([a, variance, snr, np.array(members) * (scheduler == Scheduler.PLUGIN)])
        kinds = np.unique(likeness, axis=1, return_inverse=True)[1].ravel()

        def pooled(field: str) -> Floats:
            return np.asarray((np.bincount(kinds, state[field]) / np.bincount(kinds))[kinds])

        long = self._long_pass(len(members), slots)
        when_served, first_draw = variance, 0
        lengths = [long // _SHORT_IN_A_LONG + 1] * _SHORT_PASSES + [long] * _MOST_LONG_PASSES
        for passes, symbols in enumerate(lengths, 1):
            state["deviation_served"] = np.sqrt(variance + loop * loop * when_served / snr)
            state["served"] = state["served_squares"] = state["squares"] = 0
            tables = (plants.array, contenders.array, self._simulator.scheduler.calls.array)
            draws = (self._normals, self._grant_heard)
            self._simulator.simulate(*tables, *draws, slots, first_draw, symbols)
            self._simulator.scheduler.raise_failure(None)
            first_draw = (first_draw + symbols * len(members)) % _DRAWS
            served, cost, before = pooled("served"), pooled("squares") / symbols, when_served
            when_served = np.where(
                served > 0, pooled("served_squares") / np.maximum(served, 1e-9), cost
            )
            when_served = np.maximum(when_served, variance / _RUNAWAY)
            if (cost > _RUNAWAY * variance.max()).any():
                return None
            if passes >= _SHORT_PASSES + _FEWEST_LONG_PASSES:
                now, earlier = math.fsum(served * when_served), math.fsum(served * before)
                if now <= _SETTLED * earlier:
                    return np.stack([served / symbols, when_served, cost])
                if now > _DIVERGING * earlier:
                    return None
        return None
