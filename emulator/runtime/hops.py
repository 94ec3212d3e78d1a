"""Each role's slot, from the frame that it receives to the frame that it sends.

The last three frames are [plant, value]; `wncs.protocol.slots` lists their values.
"""

from __future__ import annotations

from typing import Any

from wncs.actuator.kernel import actuate
from wncs.channel.kernel import carry
from wncs.controller.kernel import transmit
from wncs.plant.kernel import advance


def controller_hop(lanes: Any, tapes: Any, t: int, tick: int, sensed: Any, sent: Any) -> None:
    for lane in lanes:
        i = lane.row
        sent[i, 0], sent[i, 1], quadrature, command = transmit(lane, tapes, t, tick, sensed)
        if lane.coded or t == 0:  # otherwise these stay zero
            sent[i, 2], sent[i, 3] = quadrature, command


def channel_hop(lanes: Any, tapes: Any, t: int, tick: int, sent: Any, out: Any) -> None:
    for lane in lanes:
        i = lane.row
        quadrature, command = (sent[i, 2], sent[i, 3]) if lane.quadrature else (0.0, 0.0)
        out[i, 0], out[i, 1], quadrature, command, echo = carry(
            lane, tapes, t, tick, sent[i, 0] > 0.0, sent[i, 1], quadrature, command
        )
        if lane.quadrature or lane.faulted or t == 0:
            out[i, 2], out[i, 3], out[i, 4] = quadrature, command, echo


def actuator_hop(lanes: Any, tapes: Any, t: int, tick: int, got: Any, action: Any) -> None:
    for lane in lanes:
        i = lane.row
        quadrature, command = (got[i, 2], got[i, 3]) if lane.coded else (0.0, 0.0)
        action[i, 0], action[i, 1] = actuate(
            lane, tapes, tick, got[i, 0], got[i, 1], quadrature, command, got[i, 4]
        )


def plant_hop(lanes: Any, tapes: Any, t: int, tick: int, action: Any, state: Any) -> None:
    for lane in lanes:
        advance(lane, tapes, t, state, action[lane.row, 0], action[lane.row, 1])


KERNELS = (controller_hop, channel_hop, actuator_hop, plant_hop)
