"""What the coordinator tells a node that joins."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from wncs.actuator.handshake import ActuatorSettings
from wncs.emulator.stations.crew import Briefing
from wncs.protocol.settings import settings_from_wire
from wncs.protocol.wire import ACTUATOR


@dataclass(frozen=True)
class Welcome:
    run: str
    title: str
    group: int
    group_size: int
    plants: int
    resets: bool
    settings: dict[str, Any]  # for each role of the node
    block_slots: int
    timeout_s: float
    link_key: tuple[bytes, bytes] | None  # one CURVE pair for all the direct links of a run
    cores: tuple[int, ...]
    priority: bool
    shared_memory: dict[str, Any] | None

    def briefings(self) -> dict[str, Briefing]:
        return {
            role: [ActuatorSettings(**own) for own in told]
            if role == ACTUATOR
            else settings_from_wire(told)
            for role, told in self.settings.items()
        }


def briefing_to_wire(told: Briefing) -> Any:
    return [vars(own) for own in told] if isinstance(told, list) else asdict(told)
