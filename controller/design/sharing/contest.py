"""What the designs for a shared medium have in common: who takes part, and with which gains."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable

import numpy as np

from wncs.controller.design.assignment import Assignment, finite
from wncs.controller.design.models.plant_model import stand_in_variance
from wncs.controller.design.plans.optimal import least_powers
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.controller.design.reasons import Reason, Why
from wncs.protocol.settings import Mode
from wncs.protocol.streams import Floats


class Contest:
    """One round's scalar plants that compete for the slots. Each slot has the same mean power."""

    def __init__(self, cell: Cell, gains: Gains) -> None:
        self.cell, self.plan = cell, Plan()
        self.gains = cell.controllable(gains, self.plan)
        self._order = cell.priority(least_powers(cell, self.gains), self.gains, self.plan)

    def a(self, i: int) -> float:
        return self.cell.models[i].plant.a[0]

    def design_variance(self, i: int) -> float:
        plant = self.cell.models[i].plant
        return plant.covariance[0] or stand_in_variance(plant, self.cell.settings.run.symbols)

    def slots_for(self, members: list[int]) -> int:
        return max(1, min(self.cell.settings.controller.slots, len(members)))

    def slot_power_w(self, members: list[int]) -> float:
        return self.cell.budget_w / self.slots_for(members)

    def loops(self, members: list[int], margin: float) -> tuple[Floats, Floats]:
        """Each member's a, and the SNR in its slots less the margin."""
        sent = self.slot_power_w(members) / self.cell.noise_w
        a, snr = np.array([(self.a(i), self.gains[i] * sent) for i in members]).T.copy()
        return a, snr / margin

    def most_that_hold(self, holds: Callable[[list[int]], bool]) -> list[int]:
        """All, if they hold together. Those that are left out are entered in the plan."""
        order = self._order
        if not order or holds(order):
            return order
        stable = [i for i in order if self.cell.models[i].idle_cost is not None]
        if self.cell.has_policy or not stable or len(stable) == len(order):
            return self._longest_prefix(order, holds)
        # As many stable plants as fit would take the others to the edge of stability.
        unstable = order[: -len(stable)]
        if not (members := unstable if holds(unstable) else self._longest_prefix(unstable, holds)):
            return stable if holds(stable) else self._longest_prefix(stable, holds)
        for i in stable:
            self.plan[i] = self.cell.models[i].self_control(Reason(Why.SLOTS_FOR_UNSTABLE))
        return members

    def _longest_prefix(self, order: list[int], holds: Callable[[list[int]], bool]) -> list[int]:
        """Of an order that does not hold as a whole."""
        count = bisect.bisect_left(range(1, len(order)), True, key=lambda n: not holds(order[:n]))
        shortage = Reason(Why.TOO_FEW_SLOTS if count else Why.TOO_FEW_SLOTS_ALONE, (), (count,))
        queue = Reason(Why.QUEUED, (), (self.cell.models[order[count]].plant.name,))
        for i in order[count:]:
            reason = shortage if i == order[count] else queue
            self.plan[i] = self.cell.models[i].self_control(reason)
        return order[:count]

    def served(
        self,
        members: list[int],
        i: int,
        share: float,
        when_served: float,
        cost: float,
        reason: Reason,
    ) -> Assignment:
        """The gains that spend a slot's power, where E[x²] in its slots is `when_served`."""
        power_w, gain, a = self.slot_power_w(members), self.gains[i], self.a(i)
        snr = gain * power_w / self.cell.noise_w
        size = math.sqrt(power_w / when_served)
        g = abs(a) * snr / (1.0 + snr) / (math.sqrt(gain) * size)
        is_disturbed = self.cell.models[i].plant.covariance[0] > 0.0
        k, predicted = (-math.copysign(size, a),), finite(cost) if is_disturbed else None
        return Assignment(Mode.ANALOG, reason, share * power_w, k, g, 0.0, predicted, False)
