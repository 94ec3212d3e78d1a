"""Which values of a node's frames go into each message of a slot."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from wncs.protocol.frames import SEND, Frames
from wncs.protocol.groups import Groups
from wncs.protocol.wire import HUB_ROLES, ROLES


class FrameMessages:
    """The controller and the channel hold all plants' frames, and other nodes their group's."""

    def __init__(self, frames: Frames, roles: Collection[str], groups: Groups, group: int) -> None:
        self.frames, self.roles, self._groups, self._group = frames, roles, groups, group

    def receives(self, hop: int) -> bool:
        return ROLES[hop] in self.roles and ROLES[hop - 1] not in self.roles

    def sends(self, hop: int) -> bool:
        return ROLES[hop - 1] in self.roles and ROLES[hop] not in self.roles

    def places(self, hop: int, online: tuple[int, ...]) -> dict[int, NDArray[np.int64]]:
        """For each message, by the group that it names: its values' places in `frames.values`."""
        if hop == SEND or not any(role in HUB_ROLES for role in self.roles):
            return {self._group: self.frames.places(hop, range(len(self.frames.widths)))}
        return {group: self.frames.places(hop, self._groups.members(group)) for group in online}
