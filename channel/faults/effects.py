"""What a fault may change: a block of slots, a packet's delivery, or a packet's reception."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wncs.channel.faults.draws import FaultDraws, Occasion, SlotRange
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.header import HeaderFormat
from wncs.protocol.streams import Floats

_QUADRATURE_OFFSET = 1 << 40  # far beyond any round's symbols


class SlotEffects:
    """What happens to one target in a block of slots. Every array is [plant, slot].

    on_time: whether the slot's symbol, sample or action arrives in that slot.
    lag: the age in symbols of a late one that arrives in the slot, or 0.
    delay: the slots by which the one that is sent in the slot is late, or 0.
    injected: whether the receiver finds a symbol, even if none was sent.
    scale: the factor on the channel coefficient.
    added, added_quadrature: added to the received sample, in √W, or to the sensed state.
    forced: the action where it is not on time; NaN repeats the last one.
    """

    def __init__(
        self, plants: int, slots: SlotRange, faults: Sequence[FaultDraws], value_index: int = 0
    ) -> None:
        """Each value of a sample has a channel use of its own, and so noise of its own."""
        self.slots, self._faults = slots, faults
        self._noise_slots = slots._replace(first=slots.first + 2 * value_index * _QUADRATURE_OFFSET)
        shape = (plants, slots.length)
        self.on_time = np.ones(shape, bool)
        self.lag = np.zeros(shape, np.int32)
        self.delay = np.zeros(shape, np.int32)
        self.injected = np.zeros(shape, bool)
        self.scale = np.ones(shape)
        self.added = np.zeros(shape)
        self.added_quadrature = np.zeros(shape)
        self.forced = np.zeros(shape)

    def add_noise(self, fault: FaultDraws, deviation: Floats) -> None:
        """Add Gaussian noise to both components. `deviation` is [fault's plant, slot]."""
        quadrature = self.slots._replace(first=self.slots.first + _QUADRATURE_OFFSET)
        self.added[fault.rows] += deviation * fault.symbol_noise(self._noise_slots)
        self.added_quadrature[fault.rows] += deviation * fault.symbol_noise(quadrature)

    def deliver_late(self, fault: FaultDraws, lags: NDArray[np.int64]) -> None:
        """Let symbols arrive `lags` slots after they were sent, unless a fault lost them.

        `lags` is [fault's plant, slot], with 0 for no late arrival. It ends with this block, and
        starts early enough to hold every symbol that can arrive in it.
        """
        back = lags.shape[1] - self.slots.length
        lost = np.zeros((len(self.lag), lags.shape[1]), bool)
        for other in self._faults:
            if (own := other.lost_symbols(self.slots.with_earlier(back))) is not None:
                lost[other.rows] |= own
        lags = lags * ~lost[fault.rows]
        self.delay[fault.rows] = np.maximum(self.delay[fault.rows], lags[:, back:])
        position, sent_at = np.nonzero(lags)
        lag = lags[position, sent_at]
        slot = sent_at - back + lag
        inside = (slot >= 0) & (slot < self.slots.length)
        np.maximum.at(self.lag, (fault.rows[position[inside]], slot[inside]), lag[inside])


class Origin(IntEnum):
    """Where a copy of a packet came from.

    Each origin has noise of its own, so an extra copy never changes the genuine one's fate.
    """

    GENUINE = 0
    DUPLICATE = 1
    FORGED = 2
    REPLAYED = 3
    DELAYED = 4


@dataclass
class Delivery:
    """Which copies of one packet of the handshake reach the receiver."""

    occasion: Occasion
    header_format: HeaderFormat
    recorded: Packets | None  # with the endpoint's last header of an earlier round
    arrives: bool = True  # the genuine packet, in its own attempt
    duplicated: bool = False
    blocked: bool = False  # no copy of any origin arrives
    held: bool = False  # a header is kept, and arrives with the plant's next one
    overtaken: bool = False  # the held header then comes second
    before: dict[Origin, bytes] = field(default_factory=dict)  # other headers that come first


@dataclass
class Reception:
    """One copy of a packet is received as signs·(h·v + z). Arrays are [sample]."""

    occasion: Occasion
    samples: int
    header_format: HeaderFormat
    h: float | Floats
    z: float | Floats  # in √W
    signs: float | Floats = 1.0
