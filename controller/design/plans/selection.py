"""Which plants the power budget can hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wncs.controller.design.assignment import DEAD_GAIN, Assignment
from wncs.controller.design.models.plant_model import PlantModel
from wncs.controller.design.models.scalar import ScalarModel
from wncs.controller.design.plans.urgency import log_cost_if_left
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.radio.gains import coherence
from wncs.protocol.settings import Row, Settings
from wncs.protocol.streams import Floats

Gains = dict[int, float]
"""This round's power gains, by plant index."""

Plan = dict[int, Assignment]

_LEAST_MARGIN = 1.0 + 1e-9  # on the edge itself the cost is infinite


class Present(NamedTuple):
    """The plants as a round begins."""

    states: Sequence[Row]
    time: int  # in slots since their start, which decides their setpoints


class _CandidateItems(NamedTuple):
    name: str
    power_gain: float
    least_power_w: float


class Candidate(_CandidateItems):
    """A plant that could be controlled this round, as a selection policy sees it.

    Attributes:
        name: the plant's name.
        power_gain: the channel's power gain H² in this round, as a ratio and not in dB.
        least_power_w: the watts that selecting it takes from the budget, margin included.
        state: its state as the round begins, with the shape [states]. With a Kalman filter it is
            the estimate. Where plants are reset between rounds, it is the initial state.

    >>> candidates = [Candidate("arm", 1e-4, 1.25e-3), Candidate("belt", 4e-4, 3.125e-4)]
    >>> min(candidates, key=lambda plant: plant.least_power_w).name
    'belt'
    """

    state: Floats  # not one of the tuple's items, since programs unpack those

    def __new__(
        cls, name: str, power_gain: float, least_power_w: float, state: ArrayLike = (0.0,)
    ) -> Self:
        candidate = super().__new__(cls, name, power_gain, least_power_w)
        candidate.state = np.array(state, float)
        return candidate


Policy = Callable[[list[Candidate], float], Iterable[str]]
"""Given the candidates and the budget in watts, names the plants in order of priority."""


def count_selected(least_shares: Floats, budget: float) -> NDArray[np.int64]:
    """How many plants the default rule selects in each row of least shares."""
    totals = np.cumsum(np.sort(np.maximum(least_shares, 0.0), axis=-1), axis=-1)
    return np.asarray((totals * _LEAST_MARGIN < budget).sum(axis=-1), np.int64)


def with_ties(powers_w: dict[int, float]) -> dict[int, float]:
    """Rounded, since equal channels of unlike phases give powers that differ in the last bits."""
    return {i: float(f"{power_w:.8e}") for i, power_w in powers_w.items()}


class Cell:
    """What stays the same from round to round: the plants, the budget and the selection rule."""

    def __init__(
        self, settings: Settings, models: Sequence[PlantModel], policy: Policy | None
    ) -> None:
        self.settings = settings
        self.models = models
        self.budget_w = settings.controller.power_w
        self.noise_w = settings.channel.noise_w
        self.coherence = coherence(settings.channel)
        self.margin = max(settings.controller.margin, _LEAST_MARGIN)
        self.scalars = {i: m for i, m in enumerate(models) if isinstance(m, ScalarModel)}
        self._policy = policy
        self.has_policy = policy is not None or settings.controller.selects_by_urgency
        self.present = Present([plant.initial_state for plant in settings.plants], 0)
        self.fixed_order: list[int] | None = None  # in place of asking the policy again
        self._has_ties = settings.controller.uses_precoders
        self._stable = [i for i, model in enumerate(models) if model.idle_cost is not None]
        self._indices = {plant.name: i for i, plant in enumerate(settings.plants)}

    def controllable(self, gains: Gains, plan: Plan) -> Gains:
        """The plants that some power would help. The others are entered in the plan."""
        usable = {}
        for i, gain in gains.items():
            model = self.models[i]
            if model.obstacle or gain < DEAD_GAIN:
                plan[i] = model.self_control(model.obstacle or Reason(Why.DEAD_CHANNEL))
            else:
                usable[i] = gain
        return usable

    def select(self, least_w: dict[int, float], gains: Gains, plan: Plan) -> list[int]:
        """The longest prefix of the priority order that fits. The rest are entered in the plan."""
        order = self.priority(least_w, gains, plan)
        left_w, count = self.budget_w, 0
        for i in order:
            if (need_w := self.margin * least_w[i]) >= left_w:
                break
            left_w, count = left_w - need_w, count + 1
        if count < len(order):
            needs = Why.NEEDS_WITH_MARGIN if self.margin > _LEAST_MARGIN else Why.NEEDS
            shortage = Reason(Why.OVER_THE_LIMIT, (self.budget_w,))
            if count:
                shortage = Reason(Why.TOO_LITTLE_LEFT, (left_w, self.budget_w))
            queue = Reason(Why.QUEUED, (), (self.models[order[count]].plant.name,))
            for i in order[count:]:
                need_w = self.margin * least_w[i]
                reason = Reason(needs, (need_w,), (), shortage if need_w >= left_w else queue)
                plan[i] = self.models[i].self_control(reason)
        return order[:count]

    def priority(self, least_w: dict[int, float], gains: Gains, plan: Plan) -> list[int]:
        """The plants in the order of their claims. Those with none are entered in the plan."""
        order = self._order(least_w, gains)
        if len(order) < len(least_w):
            why = Why.POLICY_WITH_MARGIN if self.margin > _LEAST_MARGIN else Why.POLICY
            for i in least_w.keys() - set(order):
                plan[i] = self.models[i].self_control(Reason(why, (self.margin * least_w[i],)))
        return order

    def _order(self, least_w: dict[int, float], gains: Gains) -> list[int]:
        if self.fixed_order is not None:
            return [i for i in self.fixed_order if i in least_w]
        if self._policy is None:
            need_w = with_ties(least_w) if self._has_ties else least_w
            order = sorted(need_w, key=need_w.__getitem__)
            if self._stable:
                self._put_stable_last(order, least_w)
            return self._by_urgency(order, least_w) if self.has_policy else order
        return self._by_policy(self._policy, least_w, gains)

    def _put_stable_last(self, order: list[int], least_w: dict[int, float]) -> None:
        """Where they would take a slot, an antenna or, under fixed-k, power from unstable ones."""
        takes_a_place = self.settings.controller.slots or self.settings.controller.mixes_plants
        order.sort(key={i for i in self._stable if takes_a_place or least_w.get(i)}.__contains__)

    def _by_policy(self, policy: Policy, least_w: dict[int, float], gains: Gains) -> list[int]:
        states = self.present.states
        candidates = [
            Candidate(self.models[i].plant.name, gains[i], self.margin * least, states[i])
            for i, least in least_w.items()
        ]
        names = policy(candidates, self.budget_w)
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise ValueError(f"the selection policy must return a list of names, not {names!r}")
        named = dict.fromkeys(self._index_of(name) for name in names)
        return [i for i in named if i in least_w]

    def _by_urgency(self, order: list[int], least_w: dict[int, float]) -> list[int]:
        """A plant that does not fit goes to the end, so that it keeps no other out."""

        def urgency(i: int) -> float:
            plant = self.models[i].plant
            error = np.subtract(self.present.states[i], plant.setpoint_at(self.present.time).state)
            return log_cost_if_left(plant, error, self.settings.run.samples_in_a_round(plant))

        fitting, others, left_w = list[int](), list[int](), self.budget_w
        for i in sorted(order, key=urgency, reverse=True):
            fits = self.margin * least_w[i] < left_w
            (fitting if fits else others).append(i)
            left_w -= fits * self.margin * least_w[i]
        return fitting + others

    def _index_of(self, name: object) -> int:
        if isinstance(name, str) and name in self._indices:
            return self._indices[name]
        raise ValueError(
            f"the selection policy returned {name!r}, which is not a plant's name; "
            f"return each candidate's .name, such as {next(iter(self._indices))!r}"
        )
