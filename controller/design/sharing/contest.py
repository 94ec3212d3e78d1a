"""What the designs for a shared medium have in common: who takes part, and with which gains."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable

from wncs.controller.design.assignment import Assignment, finite, self_control, stand_in_variance
from wncs.controller.design.plans.optimal import least_powers
from wncs.controller.design.plans.selection import Cell, Gains, Plan
from wncs.protocol.settings import Mode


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

    def snrs(self, members: list[int]) -> dict[int, float]:
        """Of each member in its slots."""
        sent = self.slot_power_w(members) / self.cell.noise_w
        return {i: self.gains[i] * sent for i in members}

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
            reason = "is stable by itself, and the slots are too few for all"
            self.plan[i] = self_control(self.cell.models[i], reason)
        return members

    def _longest_prefix(self, order: list[int], holds: Callable[[list[int]], bool]) -> list[int]:
        """Of an order that does not hold as a whole."""
        count = bisect.bisect_left(range(1, len(order)), True, key=lambda n: not holds(order[:n]))
        company = f"beside the {count} that are served" if count else "even alone"
        shortage = f"the slots and the power are too few to hold it {company}"
        queue = f"it comes after {self.cell.models[order[count]].plant.name}, which does not fit"
        for i in order[count:]:
            reason = shortage if i == order[count] else queue
            self.plan[i] = self_control(self.cell.models[i], reason)
        return order[:count]


def served_assignment(
    contest: Contest,
    members: list[int],
    i: int,
    share: float,
    when_served: float,
    cost: float,
    reason: str,
) -> Assignment:
    """The gains that spend a slot's power on a plant whose E[x²] in its slots is `when_served`."""
    power_w, gain, a = contest.slot_power_w(members), contest.gains[i], contest.a(i)
    snr = gain * power_w / contest.cell.noise_w
    size = math.sqrt(power_w / when_served)
    g = abs(a) * snr / (1.0 + snr) / (math.sqrt(gain) * size)
    is_disturbed = contest.cell.models[i].plant.covariance[0] > 0.0
    k, predicted = (-math.copysign(size, a),), finite(cost) if is_disturbed else None
    return Assignment(Mode.ANALOG, reason, share * power_w, k, g, 0.0, predicted, False)
