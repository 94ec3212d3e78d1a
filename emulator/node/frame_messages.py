"""Which values of a node's frames go into each message of a slot."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.groups import Groups
from wncs.protocol.hops import Frames
from wncs.protocol.wire import HUB_ROLES


class FrameMessages:
    """The controller and the channel hold all plants' frames, and other nodes their group's."""

    def __init__(self, frames: Frames, roles: Collection[str], groups: Groups, group: int) -> None:
        self.frames, self.roles, self._groups, self._group = frames, roles, groups, group
        crossing = [
            (number, hop)
            for number, hop in enumerate(frames.hops)
            if (hop.sender in roles) != (hop.receiver in roles)
        ]
        self.incoming = [number for number, hop in crossing if hop.receiver in roles]
        self.outgoing = [number for number, hop in crossing if hop.sender in roles]

    def places(self, hop: int, online: tuple[int, ...]) -> dict[int, NDArray[np.int64]]:
        """For each message, by the group that it names: its values' places in `frames.values`."""
        if self.frames.hops[hop].is_between_hubs or set(self.roles).isdisjoint(HUB_ROLES):
            return {self._group: self.frames.places(hop, range(len(self.frames.widths)))}
        return {group: self.frames.places(hop, self._groups.members(group)) for group in online}
