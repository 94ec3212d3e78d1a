"""What the roles say of a finished round."""

from __future__ import annotations

from msgspec import Struct

from wncs.actuator.role import ActuatorReport
from wncs.channel.role import ChannelReport
from wncs.controller.role import ControllerReport
from wncs.plant.role import PlantReport


class ProcessReports(Struct):
    """The reports of the roles in one process."""

    controller: ControllerReport | None = None
    channel: ChannelReport | None = None
    actuator: ActuatorReport | None = None
    plant: PlantReport | None = None


class RoundReports(Struct):
    """The reports of all roles. Those of actuators and plants are by group, if it was online."""

    controller: ControllerReport
    channel: ChannelReport
    actuators: dict[int, ActuatorReport]
    plants: dict[int, PlantReport]

    @classmethod
    def of(cls, processes: list[tuple[int, ProcessReports]]) -> RoundReports:
        """From each process's group and reports."""
        return cls(
            next(each.controller for _, each in processes if each.controller),
            next(each.channel for _, each in processes if each.channel),
            {group: each.actuator for group, each in processes if each.actuator},
            {group: each.plant for group, each in processes if each.plant},
        )
