"""What faults do to a block of slots on the sensor link, the radio, and the actuator's output."""

from __future__ import annotations

import math

import numpy as np

from wncs.channel.faults import LOSSES, Fault, Firings, Mask, error_size
from wncs.protocol.settings import FaultSettings, Settings
from wncs.protocol.streams import Floats

_QUADRATURE_OFFSET = 1 << 40  # far beyond any round's symbols


def longest_lag(fault: FaultSettings) -> int:
    if fault.kind == "reorder":
        return 1
    if fault.kind in ("delay", "duplicate"):
        return fault.delay_symbols + fault.jitter_symbols
    return 0


class Impairments:
    """The combined effect of faults on one target. Arrays are [plant, slot]."""

    def __init__(
        self,
        settings: Settings,
        faults: list[Fault],
        target: str,
        round_index: int,
        first: int,
        count: int,
    ) -> None:
        self._settings, self._target = settings, target
        self._round, self._first, self._count = round_index, first, count
        shape = (len(settings.plants), count)
        self.on_time = np.ones(shape, bool)
        self.lag = np.zeros(shape, np.int32)
        self.injected = np.zeros(shape, bool)
        self.scale = np.ones(shape)
        self.added = np.zeros(shape)
        self.added_quadrature = np.zeros(shape)
        self.forced = np.zeros(shape)  # the action where it is not on time; NaN repeats the last
        self.firings: list[Firings] = []
        acting = [fault for fault in faults if fault.acts_on(target, round_index) and first >= 0]
        self._losses = [fault for fault in acting if fault.settings.kind in LOSSES]
        for fault in acting:
            mask = fault.symbol_mask(target, round_index, first, count)
            self._apply(fault, mask)
            self.firings.append(Firings(fault.settings, fault.rows, mask))

    def _apply(self, fault: Fault, mask: Mask) -> None:
        own, rows = fault.settings, fault.rows
        if own.kind in LOSSES:
            self.on_time[rows] &= ~mask
        elif own.kind == "stuck":
            self.on_time[rows] &= ~mask
            value = math.nan if own.value is None else own.value
            self.forced[rows] = np.where(mask, value, self.forced[rows])
        elif own.kind == "fade":
            self.scale[rows] *= np.where(mask, 1 / math.sqrt(own.depth), 1.0)
        elif own.kind == "inject":
            self.injected[rows] |= mask
            self.added[rows] += mask * self._sizes(fault)
        elif own.kind in ("jam", "corrupt"):
            size = mask * (math.sqrt(own.power_w) if own.kind == "jam" else self._sizes(fault))
            self.added[rows] += size * self._noise(fault, 0)
            self.added_quadrature[rows] += size * self._noise(fault, _QUADRATURE_OFFSET)
        else:
            self._hold_back(fault)

    def _sizes(self, fault: Fault) -> Floats:
        sizes = [error_size(self._settings, fault.settings, self._target, r) for r in fault.rows]
        return np.array(sizes)[:, None]

    def _noise(self, fault: Fault, offset: int) -> Floats:
        return fault.symbol_noise(self._target, self._round, self._first + offset, self._count)

    def _hold_back(self, fault: Fault) -> None:
        """Delay, reorder or duplicate, counting symbols sent before this block too."""
        back = longest_lag(fault.settings)
        span = (self._target, self._round, self._first - back, self._count + back)
        mask = fault.symbol_mask(*span)
        lags = mask * (1 if fault.settings.kind == "reorder" else fault.symbol_lags(*span))
        if fault.settings.kind != "duplicate":
            self.on_time[fault.rows] &= lags[:, back:] == 0
        lost = np.zeros((len(self.lag), self._count + back), bool)
        for loss in self._losses:
            lost[loss.rows] |= loss.symbol_mask(*span)
        position, sent_at = np.nonzero(lags * ~lost[fault.rows])
        lag = lags[position, sent_at]
        slot = sent_at - back + lag
        inside = (slot >= 0) & (slot < self._count)
        np.maximum.at(self.lag, (fault.rows[position[inside]], slot[inside]), lag[inside])
