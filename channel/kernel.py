"""The channel's work in one slot: r = H·v + z, and symbols that faults hold back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.frames import Received, Sent
from wncs.protocol.kernels import BlockFlags, BlockFloats, Floats, kernel
from wncs.protocol.slots import CAME_LATE, CAME_ON_TIME, EMPTY, WAS_SENT

Signal = TypeVar("Signal", float, Floats)


class Channel:
    """The channel to one plant, in one round."""

    H: float
    varies: bool  # from slot to slot, so that the block's H is used
    has_quadrature: bool
    faulted: bool

    energy: float  # the sum of v² so far, in W
    delivered: int  # symbols that arrived in their own slot


class ChannelBlock(NamedTuple):
    """One block of slots. Inputs are [plant, slot], and from `v` on the trace is [slot, plant]."""

    channels: Sequence[Channel]
    sent: Sequence[Sent]
    received: Sequence[Received]
    H: BlockFloats
    z: BlockFloats  # noise, with jamming, corruption and injected symbols added
    z_quadrature: BlockFloats
    on_time: BlockFlags  # whether a symbol arrives in its own slot
    lag: Annotated[NDArray[np.int32], 2]  # the age of a late symbol that arrives, or 0
    injected: BlockFlags
    history: BlockFloats  # [plant, tick modulo its length]: v, or NaN where none was sent
    v: BlockFloats
    r: BlockFloats
    v_quadrature: BlockFloats
    r_quadrature: BlockFloats
    arrival: Annotated[NDArray[np.uint8], 2]

    @kernel
    def step(self, t: int, tick: int) -> None:
        for row in range(len(self.channels)):
            channel_step(self, row, t, tick)


@kernel
def propagate(h: Signal | float, v: Signal, z: Signal | float) -> Signal:
    """r = H·v + z, with v, z and r in √W."""
    return h * v + z


@kernel
def channel_step(block: ChannelBlock, row: int, t: int, tick: int) -> None:
    """Turn one plant's `Sent` into its `Received` for the block's slot t, and record both."""
    channel, sent, received = block.channels[row], block.sent[row], block.received[row]
    is_sent, v = sent.is_sent > 0.0, sent.v
    h = block.H[row, t] if channel.varies else channel.H
    block.v[t, row] = v
    channel.energy += v * v
    if channel.faulted:
        v = sort_arrivals(block, row, t, tick)
    else:
        received.timestamp, received.late_timestamp = float(tick) if is_sent else EMPTY, EMPTY
        block.arrival[t, row] = WAS_SENT + CAME_ON_TIME if is_sent else 0
        channel.delivered += is_sent
    block.r[t, row] = received.r = propagate(h, v, block.z[row, t])
    if channel.has_quadrature:
        block.v_quadrature[t, row] = sent.v_quadrature
        channel.energy += sent.v_quadrature * sent.v_quadrature
        arrives = not channel.faulted or block.on_time[row, t]
        v = sent.v_quadrature if arrives else 0.0
        received.command = sent.command if arrives else 0.0
        received.r_quadrature = propagate(h, v, block.z_quadrature[row, t])
        block.r_quadrature[t, row] = received.r_quadrature


@kernel
def sort_arrivals(block: ChannelBlock, row: int, t: int, tick: int) -> float:
    """The v that arrives on a faulted link.

    A slot carries one value. If a late symbol meets a timely one, only its timestamp remains.
    """
    sent, received = block.sent[row], block.received[row]
    is_sent, length = sent.is_sent > 0.0, block.history.shape[1]
    block.history[row, tick % length] = sent.v if is_sent else math.nan
    lag = block.lag[row, t]
    late_v = float(block.history[row, (tick - lag) % length])
    is_late = lag > 0 and not math.isnan(late_v)
    late_timestamp = float(tick - lag) if is_late else EMPTY
    on_time = is_sent and block.on_time[row, t]
    is_fresh = on_time or block.injected[row, t]
    block.arrival[t, row] = WAS_SENT * is_sent + CAME_ON_TIME * is_fresh + CAME_LATE * is_late
    if is_fresh:
        block.channels[row].delivered += 1
        received.timestamp, received.late_timestamp = float(tick), late_timestamp
        return sent.v if on_time else 0.0
    received.timestamp, received.late_timestamp = late_timestamp, EMPTY
    return late_v if is_late else 0.0
