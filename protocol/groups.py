"""How the plants are divided among actuator and plant nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wncs.protocol.kernels.records import Flags


@dataclass(frozen=True)
class Groups:
    """Consecutive plants form groups of `size`; the last group may be smaller."""

    plants: int
    size: int

    def __len__(self) -> int:
        return -(-self.plants // self.size)

    def members(self, group: int) -> range:
        return range(group * self.size, min(self.plants, (group + 1) * self.size))

    def are_in(self, groups: tuple[int, ...]) -> Flags | None:
        """For each plant, whether it belongs to one of these groups; None if all do."""
        if len(groups) == len(self):
            return None
        chosen = np.zeros(len(self), bool)
        chosen[list(groups)] = True
        return chosen.repeat(self.size)[: self.plants]
