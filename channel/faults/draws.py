"""When each fault fires. Every draw is keyed, so none depends on the blocks or on other faults."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.channel.faults.progress import Progress
from wncs.channel.faults.targets import Target
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.settings import FaultSettings, Settings, covers
from wncs.protocol.streams import Floats, Keys, gaussians, stream_keys, subkeys, uniforms

Mask = NDArray[np.bool_]

_FIRING, _SIZE = 0, 1
_FIRST_SUBKEY = {target: 2 * number for number, target in enumerate(Target)}


class Occasion(NamedTuple):
    """One packet of the handshake: an endpoint's pilot, or its header or ACK in one attempt."""

    target: Target
    endpoint: int
    plant: int
    round: int
    attempt: int
    tick: int  # at which the pilot or the attempt begins


class SlotRange(NamedTuple):
    """`length` slots of one target, from symbol `first` of a round."""

    target: Target
    round: int
    first: int
    length: int
    first_tick: int = 0  # of symbol 0

    def with_earlier(self, slots: int) -> SlotRange:
        """These and as many before them, which may reach back beyond symbol 0."""
        return self._replace(first=self.first - slots, length=self.length + slots)


class Firings(NamedTuple):
    """The slots of a block in which a fault fires. `mask` is [plant, slot], for those in `rows`."""

    fault: FaultSettings
    rows: NDArray[np.intp]
    mask: Mask


class FaultDraws:
    """A fault's selectors and random draws.

    `network` holds the settings of the run, whose plants may be just one node's. `rows` holds the
    positions among those of the plants that the fault selects, and each block of draws is
    [plant, slot] for those plants.
    """

    def __init__(self, network: Settings, fault: FaultSettings) -> None:
        self.network, self.settings = network, fault
        chosen = None if fault.plants is None else set(fault.plants)
        selected = [
            (row, plant)
            for row, plant in enumerate(network.plants)
            if chosen is None or plant.index in chosen
        ]
        self.rows = np.array([row for row, _ in selected], np.intp)
        self._position = {row: position for position, (row, _) in enumerate(selected)}
        names = [plant.name for _, plant in selected]
        self._keys = stream_keys(network.run.seed, names, f"fault\0{fault.name}")
        self._attempts = network.header.retries + 1
        self.progress: Progress | None = None  # if it has a window or a count

    def acts_on(self, target: str, round_index: int) -> bool:
        """Whether it selects this target and round, and any of the plants."""
        own = self.settings
        return len(self.rows) > 0 and target in own.targets and covers(own.rounds, round_index)

    def fires_on_packet(self, occasion: Occasion) -> bool:
        """Whether it fires on a packet of a target and round that it acts on, which counts."""
        target, _, plant, round_index, attempt, tick = occasion
        if plant not in self._position or not covers(self.settings.attempts, attempt):
            return False
        index = round_index if target is Target.PILOT else round_index * self._attempts + attempt
        if not self._fires(self._packet_key(occasion, _FIRING), index, 1)[0, 0]:
            return False
        return not self.progress or self.progress.spend_on_packet(self._position[plant], tick)

    def packet_noise(self, occasion: Occasion, samples: int) -> Floats:
        """Standard normal draws, [sample]."""
        keys = subkeys(subkeys(self._packet_key(occasion, _SIZE), occasion.round), occasion.attempt)
        return np.asarray(gaussians(keys, 0, samples)[0])

    def symbol_mask(self, slots: SlotRange) -> Mask:
        """Where it fires, [plant, slot]. Nothing fires before symbol 0."""
        end = slots.first + slots.length
        symbols = np.arange(slots.first, end)
        chosen: Mask = np.zeros(slots.length, bool)
        for low, high in self.settings.symbols or ((0, end),):
            chosen |= (symbols >= low) & (symbols <= high)
        if self.progress:
            chosen = chosen & self.progress.allows(symbols, slots.first_tick)
        run = self.network.run
        if self.settings.burst is not None and run.between_rounds != BetweenRounds.RESET:
            # One chain runs through all payloads, as the plants do.
            slots = slots._replace(round=0, first=slots.round * run.symbols + slots.first)
        return self._fires(self._slot_keys(slots, _FIRING), slots.first, slots.length) & chosen

    def lost_symbols(self, slots: SlotRange) -> Mask | None:
        """Those that never arrive, not even late, [plant, slot]. None if it loses none."""
        return None

    def symbol_noise(self, slots: SlotRange) -> Floats:
        """Standard normal draws, [plant, slot]."""
        return gaussians(self._slot_keys(slots, _SIZE), slots.first, slots.length)

    def symbol_uniforms(self, slots: SlotRange) -> Floats:
        """Draws uniform on [0, 1), [plant, slot]. They share their stream with `symbol_noise`."""
        return uniforms(self._slot_keys(slots, _SIZE), slots.first, slots.length)

    def _slot_keys(self, slots: SlotRange, purpose: int) -> Keys:
        return subkeys(subkeys(self._keys, _FIRST_SUBKEY[slots.target] + purpose), slots.round)

    def _packet_key(self, occasion: Occasion, purpose: int) -> Keys:
        position = self._position[occasion.plant]
        return subkeys(
            self._keys[position : position + 1], _FIRST_SUBKEY[occasion.target] + purpose
        )

    def _fires(self, keys: Keys, first: int, count: int) -> Mask:
        probability, burst = self.settings.probability, self.settings.burst
        if probability >= 1:
            return np.ones((len(keys), count), bool)
        if burst is None:
            return uniforms(keys, first, count) < probability
        return gilbert_elliott(keys, first, count, probability, burst)


def burst_chances(share: float, mean_burst: float) -> tuple[float, float]:
    """The chances a slot that a burst begins, and that one ends."""
    leave = min(1 / mean_burst, 1 - share)
    return share * leave / (1 - share), leave


def gilbert_elliott(keys: Keys, first: int, count: int, share: float, mean_burst: float) -> Mask:
    """The bad slots of a two-state chain that spends `share` of its time in the bad state.

    The result is [key, slot], for `count` slots from `first`. `mean_burst` is in slots.

    A draw below `enter` makes the state bad and one from `stay` up makes it good, whatever it
    was; any other leaves it. So looking back to the last such draw gives the stationary chain
    at any slot, with nothing carried from block to block.
    """
    enter, leave = burst_chances(share, mean_burst)
    stay, look_back = 1 - leave, math.ceil(4 / (enter + leave))
    while True:
        draws = uniforms(keys, first - look_back, look_back + count)
        decisive = (draws < enter) | (draws >= stay)
        if decisive[:, : look_back + 1].any(axis=1).all():
            break
        look_back *= 2
    latest = np.maximum.accumulate(decisive * np.arange(look_back + count), axis=1)
    return np.take_along_axis(draws < enter, latest[:, look_back:], axis=1)
