"""Turns a round's channel gains into an assignment for every plant."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from wncs.controller.design.assignment import DEAD_GAIN, Assignment, finite
from wncs.controller.design.models.general import GeneralModel
from wncs.controller.design.models.plant_model import PlantModel, StaticGainModel
from wncs.controller.design.models.scalar import ScalarModel
from wncs.controller.design.models.single_input import SingleInputModel
from wncs.controller.design.plans.adaptive import least_powers_adaptive, plan_adaptive
from wncs.controller.design.plans.coded import least_powers_coded, plan_coded
from wncs.controller.design.plans.fixed import (
    least_powers_fixed_g,
    least_powers_fixed_k,
    plan_fixed_g,
    plan_fixed_k,
    plan_manual,
)
from wncs.controller.design.plans.optimal import least_powers, plan_optimal
from wncs.controller.design.plans.selection import Cell, Gains, Plan, Policy, Present
from wncs.controller.design.plans.urgency import scaled_for_state
from wncs.controller.design.reasons import Reason, Why
from wncs.controller.design.sharing.precoding import Rows, plan_precoded
from wncs.controller.design.sharing.round_robin import least_powers_round_robin, plan_round_robin
from wncs.controller.design.sharing.simulated_loops import Simulator
from wncs.controller.design.sharing.state_aware import StateAwareDesign
from wncs.controller.design.warnings import DesignWarning, plan_warnings, scenario_warnings
from wncs.protocol.choices import LAW_FEATURES, Design, FadingModel
from wncs.protocol.radio.gains import coherence
from wncs.protocol.settings import Mode, PlantSettings, Settings

_STATE_SPACE_DESIGNS = (Design.OPTIMAL, Design.MANUAL, Design.ADAPTIVE)


def _least_powers_with_any_gains(cell: Cell, gains: Gains) -> dict[int, float]:
    """Manual gains have no least power of their own, and their models skip the search for it."""
    settings = cell.settings
    models = [_model(plant, settings, optimise=True) for plant in settings.plants]
    return least_powers(Cell(settings, models, None), gains)


_PLANS = {
    Design.OPTIMAL: (plan_optimal, least_powers),
    Design.FIXED_G: (plan_fixed_g, least_powers_fixed_g),
    Design.FIXED_K: (plan_fixed_k, least_powers_fixed_k),
    Design.MANUAL: (plan_manual, _least_powers_with_any_gains),
    Design.CODED: (plan_coded, least_powers_coded),
    Design.ADAPTIVE: (plan_adaptive, least_powers_adaptive),
}


def _model(plant: PlantSettings, settings: Settings, optimise: bool) -> PlantModel:
    channel, design = settings.channel, settings.controller.design
    samples = settings.run.samples_in_a_round(plant)
    if plant.is_scalar:
        return ScalarModel(plant, channel.noise_w, coherence(channel), samples)
    if channel.fading is FadingModel.FAST or design not in _STATE_SPACE_DESIGNS:
        raise ValueError(
            f"{plant.name} is a state-space plant, which needs slow fading and "
            "the optimal, manual or adaptive design"
        )
    if plant.features.isdisjoint(LAW_FEATURES):
        return SingleInputModel(plant, channel.noise_w, samples, optimise)
    return GeneralModel(plant, settings, optimise)


class Designer:
    """Plans each round with the scenario's design, and a user's selection policy if given."""

    def __init__(
        self, settings: Settings, policy: Policy | None = None, simulator: Simulator | None = None
    ) -> None:
        """A state-aware scheduler needs the simulator."""
        controller = settings.controller
        optimise = controller.design is not Design.MANUAL
        models = [_model(plant, settings, optimise) for plant in settings.plants]
        self._cell = Cell(settings, models, policy)
        self._design: Callable[[Cell, Gains], Plan]
        self._design, self._least_powers = _PLANS[controller.design]
        if controller.has_grants:
            assert simulator
            self._design, self._least_powers = StateAwareDesign(self._cell, simulator), least_powers
        elif controller.has_table:
            self._design, self._least_powers = plan_round_robin, least_powers_round_robin
        self._uses_precoders = controller.uses_precoders
        self._scenario_warnings = scenario_warnings(settings)
        self._unheard = [model.self_control(Reason(Why.NO_PILOT)) for model in models]
        self._gains: list[float | None] | None = None
        self._plan: list[Assignment] = []

    def plan(
        self,
        gains: Sequence[float | None],
        rows: Rows | None = None,
        present: Present | None = None,
    ) -> list[Assignment]:
        """gains[i] is plant i's power gain (H², or σh² in fast fading), or None with no pilot.

        With precoders it is ‖h‖², and `rows` has the channels themselves, unless the plan is
        for their mean. Without `present`, the plants are at their start.
        The list is the previous one if nothing changed, so it must not be modified.
        """
        known, cell = list(gains), self._cell
        # A policy may keep state, to take turns for instance, so it is asked every round.
        if known == self._gains and not cell.has_policy:
            return self._plan
        if len(known) != len(cell.models):
            raise ValueError(f"got {len(known)} gains for {len(cell.models)} plants")
        heard = {i: float(gain) for i, gain in enumerate(known) if gain is not None}
        cell.present = present or cell.present
        if self._uses_precoders:
            decided = plan_precoded(self._design, cell, heard, rows)
        else:
            decided = self._design(cell, heard)
        if cell.settings.controller.selects_by_urgency:
            self._scale_for_states(decided, heard)
        plan = self._unheard.copy()
        for i in heard:
            plan[i] = decided[i]
        if plan != self._plan:
            self._plan = plan
        self._gains = known
        return self._plan

    def _scale_for_states(self, plan: Plan, gains: Gains) -> None:
        """Urgency picks the largest states, which would otherwise win by breaking the limit."""
        settings = self._cell.settings
        if settings.controller.design not in _STATE_SPACE_DESIGNS or settings.controller.slots:
            return
        for i, given in plan.items():
            if given.mode == Mode.ANALOG and isinstance(self._cell.models[i], StaticGainModel):
                plant = settings.plants[i]
                gain, state = given.power_gain or gains[i], self._cell.present.states[i]
                samples = settings.run.samples_in_a_round(plant)
                plan[i] = scaled_for_state(plant, given, gain, state, samples)

    def least_powers_w(self, gains: Sequence[float]) -> list[float | None]:
        """Each plant's power at the edge of stability, with no margin; None if none will do."""
        usable = {i: max(gain, DEAD_GAIN) for i, gain in enumerate(gains)}
        least_w = self._least_powers(self._cell, usable)
        return [
            finite(least_w[i]) if gain >= DEAD_GAIN or not least_w[i] else None
            for i, gain in enumerate(gains)
        ]

    def warnings(self) -> list[DesignWarning]:
        """What the user should know about the last plan."""
        return plan_warnings(self._cell.settings, self._plan) + self._scenario_warnings
