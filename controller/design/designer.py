"""Turns a round's channel gains into an assignment for every plant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import assert_never

from wncs.controller.design.adaptive import plan_adaptive
from wncs.controller.design.assignment import Assignment, PlantModel, self_control
from wncs.controller.design.coded import plan_coded
from wncs.controller.design.design_warnings import design_warnings
from wncs.controller.design.fixed import plan_fixed_g, plan_fixed_k, plan_manual
from wncs.controller.design.loop_model import LoopModel
from wncs.controller.design.optimal import plan_optimal
from wncs.controller.design.scalar import ScalarModel
from wncs.controller.design.selection import Cell, Gains, Plan, Policy
from wncs.controller.design.statespace import StateSpaceModel
from wncs.protocol.choices import Design, FadingModel
from wncs.protocol.gains import coherence
from wncs.protocol.settings import PlantSettings, Settings

_STATE_SPACE_DESIGNS = (Design.OPTIMAL, Design.MANUAL, Design.ADAPTIVE)
_NO_PILOT = "no pilot was heard, so its channel is unknown"


def _planner(design: Design) -> Callable[[Cell, Gains], Plan]:
    match design:
        case Design.OPTIMAL:
            return plan_optimal
        case Design.FIXED_G:
            return plan_fixed_g
        case Design.FIXED_K:
            return plan_fixed_k
        case Design.MANUAL:
            return plan_manual
        case Design.CODED:
            return plan_coded
        case Design.ADAPTIVE:
            return plan_adaptive
        case _:
            assert_never(design)


def _model(plant: PlantSettings, settings: Settings) -> PlantModel:
    channel, design, symbols = settings.channel, settings.controller.design, settings.run.symbols
    if plant.is_scalar:
        return ScalarModel(plant, channel.noise_w, coherence(channel), symbols)
    if channel.fading is FadingModel.FAST or design not in _STATE_SPACE_DESIGNS:
        raise ValueError(
            f"{plant.name} is a state-space plant, which needs slow fading and "
            "the optimal, manual or adaptive design"
        )
    optimise = design is not Design.MANUAL
    if plant.is_regulator:
        return StateSpaceModel(plant, channel.noise_w, symbols, optimise)
    return LoopModel(plant, channel.noise_w, settings.run.samples_from_start(plant), optimise)


class Designer:
    """Plans each round with the scenario's design, and a user's selection policy if given."""

    def __init__(self, settings: Settings, policy: Policy | None = None) -> None:
        self._design = _planner(settings.controller.design)
        self._cell = Cell(settings, [_model(plant, settings) for plant in settings.plants], policy)
        self._has_policy = policy is not None
        self._gains: list[float | None] | None = None
        self._plan: list[Assignment] = []

    def plan(self, gains: Sequence[float | None]) -> list[Assignment]:
        """gains[i] is plant i's power gain (H², or σh² in fast fading), or None with no pilot.

        The list is the previous one if nothing changed, so it must not be modified.
        """
        known, models = list(gains), self._cell.models
        # A policy may keep state, to take turns for instance, so it is asked every round.
        if known == self._gains and not self._has_policy:
            return self._plan
        if len(known) != len(models):
            raise ValueError(f"got {len(known)} gains for {len(models)} plants")
        heard = {i: float(gain) for i, gain in enumerate(known) if gain is not None}
        decided = self._design(self._cell, heard)
        plan = [
            decided[i] if i in heard else self_control(model, _NO_PILOT)
            for i, model in enumerate(models)
        ]
        if plan != self._plan:
            self._plan = plan
        self._gains = known
        return self._plan

    def warnings(self) -> list[str]:
        """What the user should know about the last plan."""
        return design_warnings(self._cell.settings, self._plan) if self._plan else []
