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
        flags = is_late.tobytes()  # on which this takes a tenth of NumPy's time
        slots, longest = len(flags), max(map(len, flags.replace(b"\0", b" ").split()), default=0)
        return cls(
            slots, slots - len(flags.lstrip(b"\1")), longest, slots - len(flags.rstrip(b"\1"))
        )

    def then(self, later: LateRuns) -> LateRuns:
        return LateRuns(
            self.slots + later.slots,
            self.opening + later.opening * (self.opening == self.slots),
            max(self.longest, self.closing + later.opening, later.longest),
            later.closing + self.closing * (later.closing == later.slots),
        )
