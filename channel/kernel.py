"""The channel's work in one slot: r = H·v + z, and symbols that faults hold back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.channel.medium import MediumBlock, from_other_plants, put_on_air
from wncs.protocol.frames import Received, Sent
from wncs.protocol.kernels.delays import NOTHING, delay_of, newest_arrival
from wncs.protocol.kernels.plant_time import is_sampled
from wncs.protocol.kernels.records import (
    BlockCounts,
    BlockFlags,
    BlockFloats,
    Floats,
    in_use,
    kernel,
)
from wncs.protocol.slot_codes import CAME_LATE, CAME_ON_TIME, EMPTY, GRANTED, WAS_SENT

Signal = TypeVar("Signal", float, Floats)


class Channel:
    """The channel to one plant, in one round."""

    n_inputs: int
    first_input: int  # among the inputs of all plants, which is how z, v and r count them
    sample_slots: int
    applies_late: bool

    H: float
    varies: bool  # from slot to slot, so that the block's H is used
    has_quadrature: bool
    faulted: bool

    energy: float  # the sum of v² so far, in W
    delivered: int  # symbols that arrived in their own slot, or at all if late ones are applied
    served: int  # symbols in which it had a slot of a shared medium


class ChannelBlock(NamedTuple):
    """One block of slots. Inputs are [plant, slot], and from `v` on the trace is [slot, plant]."""

    channels: Sequence[Channel]
    sent: Sequence[Sent]
    received: Sequence[Received]
    medium: MediumBlock | None
    time: int  # the plants' time in the first slot
    H: BlockFloats
    z: BlockFloats  # [input, slot]: noise, with jamming, corruption and injected symbols added
    z_quadrature: BlockFloats
    on_time: BlockFlags  # whether a symbol arrives in its own slot
    lag: BlockCounts  # the age of a late symbol that arrives, or 0
    delay: BlockCounts  # of the symbol that is sent, or 0
    injected: BlockFlags
    history: BlockFloats  # a ring [input, tick]: v, or NaN where none was sent
    due: BlockFloats  # the ring of `newest_arrival`
    v: BlockFloats
    r: BlockFloats
    v_quadrature: BlockFloats
    r_quadrature: BlockFloats
    arrival: Annotated[NDArray[np.uint8], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.channels)):
            channel_step(self, row, t, tick)
        share_medium(self, self.medium, t, tick)


@kernel
def propagate(h: Signal | float, v: Signal, z: Signal | float) -> Signal:
    """r = H·v + z, with v, z and r in √W."""
    return h * v + z


@kernel
def channel_step(block: ChannelBlock, row: int, t: int, tick: int) -> None:
    """Turn one plant's `Sent` into its `Received` for the block's slot t, and record both."""
    channel, sent, received = block.channels[row], block.sent[row], block.received[row]
    is_sent, place = sent.is_sent > 0.0, NOTHING
    h = block.H[row, t] if channel.varies else channel.H
    if not channel.faulted:
        received.timestamp, received.late_timestamp = float(tick) if is_sent else EMPTY, EMPTY
        block.arrival[t, row] = WAS_SENT + CAME_ON_TIME if is_sent else 0
        channel.delivered += is_sent
    elif len(sent.v) > 1 and channel.applies_late:  # tables of capacity 1 hold only basic links
        place = deliver_newest(block, row, t, tick)
    else:
        place = sort_arrivals(block, row, t, tick)
    for i in range(in_use(sent.v, channel.n_inputs)):
        column, v = channel.first_input + i, float(sent.v[i])
        block.v[t, column] = v
        channel.energy += v * v
        if channel.faulted:
            v = 0.0 if place == NOTHING else block.history[column, place]
        block.r[t, column] = received.r[i] = propagate(h, v, block.z[column, t])
    if channel.has_quadrature:
        block.v_quadrature[t, row] = sent.v_quadrature
        channel.energy += sent.v_quadrature * sent.v_quadrature
        arrives = not channel.faulted or block.on_time[row, t]
        v = sent.v_quadrature if arrives else 0.0
        received.command = sent.command if arrives else 0.0
        received.r_quadrature = propagate(h, v, block.z_quadrature[row, t])
        block.r_quadrature[t, row] = received.r_quadrature


@kernel
def share_medium(block: ChannelBlock, medium: MediumBlock | None, t: int, tick: int) -> None:
    """Add what each actuator hears of other plants' values, and deliver the grants."""
    if medium is None or not (medium.slots or medium.mixed_inputs):
        return
    put_on_air(medium, block.sent)
    for row in range(len(block.channels)):
        channel, sent, received = block.channels[row], block.sent[row], block.received[row]
        h = block.H[row, t] if channel.varies else channel.H
        if medium.slots:
            is_granted = sent.is_sent > 0.0 and medium.has_grants and medium.grant_heard[row, t]
            received.command = sent.command if is_granted else 0.0
            block.arrival[t, row] += GRANTED * is_granted
            channel.served += sent.is_sent > 0.0
            overheard = medium.in_slot[row % medium.slots]
            has_late = received.timestamp != EMPTY and received.timestamp != float(tick)
            if sent.is_sent == 0.0 and not has_late and not math.isnan(overheard):
                received.timestamp = float(tick)
                received.r[0] += h * overheard
        for i in range(channel.n_inputs):
            if medium.mixed_inputs:
                faded = h / channel.H if channel.H else 1.0
                received.r[i] += faded * from_other_plants(medium, row, i, sent.v[i])
            block.r[t, channel.first_input + i] = received.r[i]


@kernel
def remember(block: ChannelBlock, row: int, count: int) -> int:
    """Keep what is sent in the history, and return its place there."""
    channel, sent, place = block.channels[row], block.sent[row], count % block.history.shape[1]
    for i in range(in_use(sent.v, channel.n_inputs)):
        block.history[channel.first_input + i, place] = sent.v[i] if sent.is_sent else math.nan
    return int(place)


@kernel
def sort_arrivals(block: ChannelBlock, row: int, t: int, tick: int) -> int:
    """The place in the history of the v that arrives on a faulted link, or NOTHING.

    A slot carries one value. If a late symbol meets a timely one, only its timestamp remains.
    """
    channel, received = block.channels[row], block.received[row]
    is_sent, place = block.sent[row].is_sent > 0.0, remember(block, row, tick)
    lag = block.lag[row, t]
    late_place = int((tick - lag) % block.history.shape[1])
    is_late = lag > 0 and not math.isnan(block.history[channel.first_input, late_place])
    late_timestamp = float(tick - lag) if is_late else EMPTY
    on_time = is_sent and block.on_time[row, t]
    is_fresh = on_time or block.injected[row, t]
    block.arrival[t, row] = WAS_SENT * is_sent + CAME_ON_TIME * is_fresh + CAME_LATE * is_late
    if is_fresh:
        channel.delivered += 1
        received.timestamp, received.late_timestamp = float(tick), late_timestamp
        return place if on_time else NOTHING
    received.timestamp, received.late_timestamp = late_timestamp, EMPTY
    return late_place if is_late else NOTHING


@kernel
def deliver_newest(block: ChannelBlock, row: int, t: int, tick: int) -> int:
    """As `sort_arrivals`, for an actuator that applies late symbols: it gets the newest one."""
    channel, received = block.channels[row], block.received[row]
    is_sent, sample = block.sent[row].is_sent > 0.0, tick // channel.sample_slots
    sent_in = NOTHING
    if is_sampled(block.time + t, channel.sample_slots):
        remember(block, row, sample)
        delay = delay_of(block.on_time[row, t], block.delay[row, t]) if is_sent else NOTHING
        sent_in = newest_arrival(block.due, row, sample, delay, channel.sample_slots)
    is_fresh = sent_in == sample or block.injected[row, t]
    is_late = sent_in != NOTHING and not is_fresh
    block.arrival[t, row] = WAS_SENT * is_sent + CAME_ON_TIME * is_fresh + CAME_LATE * is_late
    channel.delivered += is_fresh or is_late
    age = (sample - sent_in) * channel.sample_slots if is_late else 0
    received.timestamp = float(tick - age) if is_fresh or is_late else EMPTY
    received.late_timestamp = EMPTY
    return int(sent_in % block.history.shape[1]) if is_late or sent_in == sample else NOTHING
