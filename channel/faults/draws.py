"""When each fault fires. Every draw is keyed, so none depends on the blocks or on other faults."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.settings import FaultSettings, Settings, covers
from wncs.protocol.streams import Floats, Keys, gaussians, stream_keys, subkeys, uniforms

Mask = NDArray[np.bool_]

LOSSES = ("drop", "silent")
_TARGETS = ("pilot", "header", "ack", "payload", "sensor", "action")
_FIRING, _SIZE = 0, 1


class Firings(NamedTuple):
    """The slots of a block in which a fault fires, a row for each plant in `rows`."""

    fault: FaultSettings
    rows: NDArray[np.intp]
    mask: Mask


class Fault:
    """A fault's draws for the plants in `settings`, which may be just one node's."""

    def __init__(self, settings: Settings, fault: FaultSettings) -> None:
        self.settings = fault
        chosen = None if fault.plants is None else set(fault.plants)
        hit = [
            (row, plant)
            for row, plant in enumerate(settings.plants)
            if chosen is None or plant.index in chosen
        ]
        self.rows = np.array([row for row, _ in hit], np.intp)
        self._position = {row: position for position, (row, _) in enumerate(hit)}
        names = [plant.name for _, plant in hit]
        self._keys = stream_keys(settings.run.seed, names, f"fault\0{fault.name}")
        self._attempts = settings.header.retries + 1

    def acts_on(self, target: str, round_index: int) -> bool:
        own = self.settings
        return len(self.rows) > 0 and target in own.targets and covers(own.rounds, round_index)

    def fires_on_packet(self, target: str, plant: int, round_index: int, attempt: int) -> bool:
        if plant not in self._position or not covers(self.settings.attempts, attempt):
            return False
        index = round_index if target == "pilot" else round_index * self._attempts + attempt
        return bool(self._fires(self._plant_key(target, _FIRING, plant), index, 1)[0, 0])

    def packet_noise(
        self, target: str, plant: int, round_index: int, attempt: int, count: int
    ) -> Floats:
        keys = subkeys(subkeys(self._plant_key(target, _SIZE, plant), round_index), attempt)
        return np.asarray(gaussians(keys, 0, count)[0])

    def symbol_mask(self, target: str, round_index: int, first: int, count: int) -> Mask:
        """`first` may be negative, for a look back; nothing fires before symbol 0."""
        symbols = np.arange(first, first + count)
        chosen = np.zeros(count, bool)
        for low, high in self.settings.symbols or ((0, first + count),):
            chosen |= (symbols >= low) & (symbols <= high)
        keys = subkeys(self._purpose_keys(target, _FIRING), round_index)
        return self._fires(keys, first, count) & chosen

    def symbol_noise(self, target: str, round_index: int, first: int, count: int) -> Floats:
        return gaussians(subkeys(self._purpose_keys(target, _SIZE), round_index), first, count)

    def symbol_lags(
        self, target: str, round_index: int, first: int, count: int
    ) -> NDArray[np.int64]:
        """Delays in symbols: the fixed part, and a jitter uniform on 0…jitter."""
        keys = subkeys(self._purpose_keys(target, _SIZE), round_index)
        jitter = uniforms(keys, first, count) * (self.settings.jitter_symbols + 1)
        return self.settings.delay_symbols + jitter.astype(np.int64)

    def _purpose_keys(self, target: str, purpose: int) -> Keys:
        return subkeys(self._keys, 2 * _TARGETS.index(target) + purpose)

    def _plant_key(self, target: str, purpose: int, plant: int) -> Keys:
        position = self._position[plant]
        return subkeys(self._keys[position : position + 1], 2 * _TARGETS.index(target) + purpose)

    def _fires(self, keys: Keys, first: int, count: int) -> Mask:
        probability, burst = self.settings.probability, self.settings.burst
        if probability >= 1:
            return np.ones((len(keys), count), bool)
        if burst is None:
            return uniforms(keys, first, count) < probability
        return gilbert_elliott(keys, first, count, probability, burst)


def gilbert_elliott(keys: Keys, first: int, count: int, share: float, mean_burst: float) -> Mask:
    """The bad slots of a two-state chain that spends `share` of its time in the bad state.

    A draw below `enter` makes the state bad and one from `stay` up makes it good, whatever it
    was; any other leaves it. So looking back to the last such draw gives the stationary chain
    at any slot, with nothing carried from block to block.
    """
    leave = min(1 / mean_burst, 1 - share)
    enter, stay = share * leave / (1 - share), 1 - leave
    look_back = math.ceil(4 / (enter + leave))
    while True:
        draws = uniforms(keys, first - look_back, look_back + count)
        decisive = (draws < enter) | (draws >= stay)
        if decisive[:, : look_back + 1].any(axis=1).all():
            break
        look_back *= 2
    latest = np.maximum.accumulate(decisive * np.arange(look_back + count), axis=1)
    return np.take_along_axis(draws < enter, latest[:, look_back:], axis=1)


def faults_of(settings: Settings) -> list[Fault]:
    return [Fault(settings, fault) for fault in settings.faults]


def error_size(settings: Settings, fault: FaultSettings, target: str, row: int) -> float:
    """The size of a corruption or an injected symbol: by default, a signal at full power."""
    if fault.value is not None:
        return fault.value
    if target == "sensor":
        return 1.0
    return math.sqrt(settings.plants[row].power_gain * settings.controller.power_w)
