"""A radio link's work in one slot: r = H·v + z, and symbols that faults hold back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.channel.medium import MediumBlock, from_other_plants, put_on_air
from wncs.protocol.frames import Received, Sent
from wncs.protocol.kernels.delays import NOTHING, DelayLine, newest_arrival, recall, remember
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.records import (
    BlockFlags,
    BlockFloats,
    Floats,
    in_use,
    kernel,
)
from wncs.protocol.slot_codes import CAME_LATE, CAME_ON_TIME, EMPTY, GRANTED, WAS_SENT

Signal = TypeVar("Signal", float, Floats)


class Channel:
    """The channel from one sender to one receiver, in one round."""

    width: int
    first_value: int  # among the values of all channels, which is how z, v and r count them
    sample_slots: int
    applies_late: bool

    H: float
    varies: bool  # from slot to slot, so that the block's H is used
    has_quadrature: bool
    faulted: bool

    energy: float  # the sum of v² so far, in W
    delivered: int  # symbols that arrived in their own slot, or at all if late ones are applied
    served: int  # symbols in which it had a slot of a shared medium


class LinkBlock(NamedTuple):
    """One block of slots. Inputs are [channel, slot], and from `v` on it is [slot, channel]."""

    channels: Sequence[Channel]
    sent: Sequence[Sent]
    received: Sequence[Received]
    medium: MediumBlock | None
    is_plain: bool  # no fault, fast fading or quadrature
    time: int  # the plants' time in the first slot
    H: BlockFloats
    z: BlockFloats  # [value, slot]: noise, with jamming, corruption and injected symbols added
    z_quadrature: BlockFloats
    injected: BlockFlags
    line: DelayLine
    v: BlockFloats
    r: BlockFloats
    v_quadrature: BlockFloats
    r_quadrature: BlockFloats
    arrival: Annotated[NDArray[np.uint8], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        if self.is_plain:
            for row in range(len(self.channels)):
                channel_step(self, True, row, t, tick)
        else:
            for row in range(len(self.channels)):
                channel_step(self, False, row, t, tick)
        share_medium(self, self.medium, t, tick)


@kernel
def propagate(h: Signal | float, v: Signal, z: Signal | float) -> Signal:
    """r = H·v + z, with v, z and r in √W."""
    return h * v + z


@kernel
def channel_step(block: LinkBlock, is_plain: bool, row: int, t: int, tick: int) -> None:
    """Turn one channel's `Sent` into its `Received` for the block's slot t, and record both."""
    channel, sent, received = block.channels[row], block.sent[row], block.received[row]
    is_sent, arrives, sent_in = sent.is_sent > 0.0, False, 0
    h = channel.H if is_plain or not channel.varies else block.H[row, t]
    is_faulted = not is_plain and channel.faulted
    if not is_faulted:
        received.timestamp, received.late_timestamp = float(tick) if is_sent else EMPTY, EMPTY
        block.arrival[t, row] = WAS_SENT + CAME_ON_TIME if is_sent else 0
        channel.delivered += is_sent
    elif channel.applies_late:
        arrives, sent_in = deliver_newest(block, row, t, tick)
    else:
        arrives, sent_in = sort_arrivals(block, row, t, tick)
    for i in range(in_use(sent.v, channel.width)):
        column, v = channel.first_value + i, float(sent.v[i])
        block.v[t, column] = v
        channel.energy += v * v
        if is_faulted:
            v = recall(block.line, column, sent_in) if arrives else 0.0
        block.r[t, column] = received.r[i] = propagate(h, v, block.z[column, t])
    if not is_plain and channel.has_quadrature:
        block.v_quadrature[t, row] = sent.v_quadrature
        channel.energy += sent.v_quadrature * sent.v_quadrature
        arrives = not is_faulted or block.line.on_time[row, t]
        v = sent.v_quadrature if arrives else 0.0
        received.command = sent.command if arrives else 0.0
        received.r_quadrature = propagate(h, v, block.z_quadrature[row, t])
        block.r_quadrature[t, row] = received.r_quadrature


@kernel
def share_medium(block: LinkBlock, medium: MediumBlock | None, t: int, tick: int) -> None:
    """Add what each receiver hears of the others' values, and deliver the grants."""
    if medium is None or not (medium.slots or medium.mixed_inputs):
        return
    put_on_air(medium, block.sent)
    for row in range(len(block.channels)):
        channel, sent, received = block.channels[row], block.sent[row], block.received[row]
        h = block.H[row, t] if channel.varies else channel.H
        if medium.slots:
            is_granted = sent.is_sent > 0.0 and medium.has_grants and medium.grant_heard[row, t]
            received.slot = sent.slot if is_granted else 0.0
            block.arrival[t, row] += GRANTED * is_granted
            channel.served += sent.is_sent > 0.0
            overheard = medium.in_slot[row % medium.slots]
            has_late = received.timestamp != EMPTY and received.timestamp != float(tick)
            if sent.is_sent == 0.0 and not has_late and not math.isnan(overheard):
                received.timestamp = float(tick)
                received.r[0] += h * overheard
        for i in range(channel.width):
            if medium.mixed_inputs:
                faded = h / channel.H if channel.H else 1.0
                received.r[i] += faded * from_other_plants(medium, row, i, sent.v[i])
            block.r[t, channel.first_value + i] = received.r[i]


@kernel
def sort_arrivals(block: LinkBlock, row: int, t: int, tick: int) -> tuple[bool, int]:
    """Whether a value arrives on a faulted channel, and the tick at which it was sent.

    A slot carries one value. If a late symbol meets a timely one, only its timestamp remains.
    """
    channel, sent, received = block.channels[row], block.sent[row], block.received[row]
    line, is_sent = block.line, sent.is_sent > 0.0
    remember(line, channel.first_value, sent.v, channel.width, tick, is_sent)
    late_tick = tick - int(line.lag[row, t])
    is_late = late_tick < tick and not math.isnan(recall(line, channel.first_value, late_tick))
    late_timestamp = float(late_tick) if is_late else EMPTY
    on_time = is_sent and line.on_time[row, t]
    is_fresh = on_time or block.injected[row, t]
    block.arrival[t, row] = WAS_SENT * is_sent + CAME_ON_TIME * is_fresh + CAME_LATE * is_late
    if is_fresh:
        channel.delivered += 1
        received.timestamp, received.late_timestamp = float(tick), late_timestamp
        return on_time, tick
    received.timestamp, received.late_timestamp = late_timestamp, EMPTY
    return is_late, late_tick


@kernel
def deliver_newest(block: LinkBlock, row: int, t: int, tick: int) -> tuple[bool, int]:
    """As `sort_arrivals`, but in samples, for a receiver that takes the newest of late symbols."""
    channel, sent, received = block.channels[row], block.sent[row], block.received[row]
    is_sent, sample, sent_in = sent.is_sent > 0.0, tick // channel.sample_slots, NOTHING
    if is_sampled(block.time + t, channel.sample_slots):
        remember(block.line, channel.first_value, sent.v, channel.width, sample, is_sent)
        sent_in = newest_arrival(block.line, row, t, sample, channel.sample_slots, is_sent)
    is_fresh = sent_in == sample or block.injected[row, t]
    is_late = sent_in != NOTHING and not is_fresh
    block.arrival[t, row] = WAS_SENT * is_sent + CAME_ON_TIME * is_fresh + CAME_LATE * is_late
    channel.delivered += is_fresh or is_late
    age = (sample - sent_in) * channel.sample_slots if is_late else 0
    received.timestamp = float(tick - age) if is_fresh or is_late else EMPTY
    received.late_timestamp = EMPTY
    return is_late or sent_in == sample, sent_in
