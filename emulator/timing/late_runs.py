"""Late slots in a row, which are what a control loop feels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class LateRuns(NamedTuple):
    """The runs of late slots in a stretch of slots. `then` joins two stretches."""

    slots: int = 0
    opening: int = 0  # the run with which the stretch begins, or 0
    longest: int = 0
    closing: int = 0

    @classmethod
    def of(cls, is_late: NDArray[np.bool_]) -> LateRuns:
        slots = len(is_late)
        runs = np.diff(np.flatnonzero(np.concatenate([[True], ~is_late, [True]]))) - 1
        return cls(slots, int(runs[0]), int(runs.max()), int(runs[-1]))

    def then(self, later: LateRuns) -> LateRuns:
        return LateRuns(
            self.slots + later.slots,
            self.opening + later.opening * (self.opening == self.slots),
            max(self.longest, self.closing + later.opening, later.longest),
            later.closing + self.closing * (later.closing == later.slots),
        )
