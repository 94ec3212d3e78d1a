"""Build the roles of one process, each with only the settings that it needs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from msgspec import Struct

from wncs.actuator.handshake import ActuatorSettings
from wncs.actuator.role import ActuatorRole
from wncs.channel.link_faults import SlotFaults
from wncs.channel.noise import PayloadDraws
from wncs.channel.role import ChannelRole
from wncs.controller.role import ControllerRole
from wncs.emulator.plugins.binding import selection_policy
from wncs.emulator.plugins.fmu.plant import FmuPlant
from wncs.emulator.plugins.role_plugins import RolePlugins, SchedulerPlugin
from wncs.emulator.runtime.simulator import simulator_for
from wncs.plant.opaque import OpaquePlant, OpaquePlantRole
from wncs.plant.role import PlantRole
from wncs.protocol.choices import FadingModel, Feature, Knowledge
from wncs.protocol.frames import Frames, Widths
from wncs.protocol.groups import Groups
from wncs.protocol.role import Role
from wncs.protocol.settings import MAX_STATES, FaultSettings, PlantSettings, Plugin, Settings
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import ACTUATOR, CHANNEL, CONTROLLER, PLANT, ROLES


class RoleSettings(Struct, omit_defaults=True):
    """The settings of each role in a process, and None for the roles that it does not have."""

    controller: Settings | None = None
    channel: Settings | None = None
    actuator: list[ActuatorSettings] | None = None
    plant: Settings | None = None

    @classmethod
    def of(cls, settings: Settings, roles: Iterable[str], members: range) -> RoleSettings:
        """`members` is the plants of the process's group."""
        chosen, plants = cls(), settings.plants[members.start : members.stop]
        for role in roles:
            if role == ACTUATOR:
                chosen.actuator = [ActuatorSettings.of(settings, plant) for plant in plants]
            else:
                own = replace(settings, plants=plants) if role == PLANT else settings
                setattr(chosen, role, _only_for(role, own))
        return chosen

    @property
    def roles(self) -> list[str]:
        return [role for role in ROLES if getattr(self, role)]

    @property
    def has_plugins(self) -> bool:
        if self.plant and any(plant.dynamics or plant.fmu for plant in self.plant.plants):
            return True
        return bool(self.controller and self.controller.has_plugins)

    @property
    def states(self) -> list[int]:
        """Of each plant in the process. An actuator's work does not depend on them."""
        if settings := self.plant or self.controller or self.channel:
            return [plant.states for plant in settings.plants]
        return [1] * len(self.actuator or ())

    @property
    def widths(self) -> list[Widths]:
        if settings := self.plant or self.controller or self.channel:
            return [Widths.of(plant) for plant in settings.plants]
        return [Widths(1, own.inputs) for own in self.actuator or ()]

    @property
    def capacity(self) -> int:
        """Of the process's tables. Only two are used, since each needs compiled code of its own."""
        if settings := self.plant or self.controller:
            is_small = all(
                plant.features <= {Feature.STATE_SPACE} and plant.states == 1
                for plant in settings.plants
            )
        elif self.channel:
            is_small = all(
                not plant.features & {Feature.INPUTS, Feature.SAMPLE_TIME, Feature.LATE_SYMBOLS}
                for plant in self.channel.plants
            )
        else:
            is_small = True
        if hub := self.controller or self.channel:
            is_small &= not hub.controller.shares_medium
        is_small &= not any(own.features for own in self.actuator or ())
        return 1 if is_small else MAX_STATES


def _code_for(role: str, function: Plugin) -> Plugin:
    """Other roles learn only that there is a control function."""
    return function if role == CONTROLLER else Plugin(function.name)


def _only_for(role: str, settings: Settings) -> Settings:
    """Leave out the header's key, the channel's trace and users' code unless it needs them."""
    if role != CHANNEL:
        settings = replace(settings, channel=replace(settings.channel, trace=b""))
    if role != CONTROLLER:
        settings = replace(
            settings,
            run=replace(settings.run, lost_slots=()),
            header=replace(settings.header, key=b""),
            controller=replace(settings.controller, selection=None, scheduler_function=None),
        )
    plants = tuple(
        replace(
            plant,
            law=plant.law if role == CONTROLLER else None,
            control_function=plant.control_function and _code_for(role, plant.control_function),
            dynamics=plant.dynamics if role == PLANT and not plant.is_opaque else None,
        )
        if plant.plugins
        else plant
        for plant in settings.plants
    )
    return replace(settings, plants=tuple(_with_archives_once(role, plants)))


def _with_archives_once(role: str, plants: Iterable[PlantSettings]) -> Iterator[PlantSettings]:
    """An FMU may be large, so only the first plant that has it carries it, to the plant's role."""
    sent: set[str] = set()
    for plant in plants:
        if plant.fmu and (role != PLANT or plant.fmu.digest in sent):
            plant = replace(plant, fmu=replace(plant.fmu, archive=b""))
        elif plant.fmu:
            sent.add(plant.fmu.digest)
        yield plant


ReachExternal = Callable[[PlantSettings], OpaquePlant]


def _opaque_plants(
    plants: Iterable[PlantSettings], external: ReachExternal | None
) -> Iterator[tuple[int, OpaquePlant]]:
    """With their rows. Only a node can reach an external plant."""
    archives: dict[str, bytes] = {}
    for row, plant in enumerate(plants):
        if fmu := plant.fmu:
            archive = archives.setdefault(fmu.digest, fmu.archive)
            yield row, FmuPlant(replace(plant, fmu=replace(fmu, archive=archive)))
        elif plant.external:
            assert external
            yield row, external(plant)


class Roles:
    """The roles of one process, in the order of the loop, and the frames that they share."""

    def __init__(
        self,
        settings: RoleSettings,
        groups: Groups,
        group: int,
        resets: bool,
        fill: GaussianFill,
        external: ReachExternal | None = None,
    ) -> None:
        frames = self.frames = Frames(settings.widths, settings.capacity)
        self.by_name: dict[str, Role] = {}
        self.opaque: OpaquePlantRole | None = None
        self._faults: list[SlotFaults] = []
        if own := settings.controller:
            names, selection = [plant.name for plant in own.plants], own.controller.selection
            is_fast = own.channel.fading == FadingModel.FAST
            knows_signs = is_fast and own.channel.knowledge == Knowledge.SIGN
            self.by_name[CONTROLLER] = ControllerRole(
                own,
                frames,
                groups,
                self._faults_on(own, "sensor"),
                RolePlugins(CONTROLLER, own.plants),
                selection_policy(selection, names) if selection else None,
                PayloadDraws(own, fill).known_signs if knows_signs else None,
                SchedulerPlugin(own.controller.scheduler_function),
                simulator_for(own.controller),
            )
        if own := settings.channel:
            faults, on_grants = self._faults_on(own, "payload"), self._faults_on(own, "grant")
            self.by_name[CHANNEL] = ChannelRole(own, frames, groups, faults, on_grants, fill)
        if settings.actuator:
            self.by_name[ACTUATOR] = ActuatorRole(settings.actuator, frames, group, resets)
        if own := settings.plant:
            faults, plugins = self._faults_on(own, "action"), RolePlugins(PLANT, own.plants)
            if opaque := dict(_opaque_plants(own.plants, external)):
                self.opaque = OpaquePlantRole(own, frames, faults, plugins, fill, opaque)
            self.by_name[PLANT] = self.opaque or PlantRole(own, frames, faults, plugins, fill)

    def close(self) -> None:
        if self.opaque:
            self.opaque.close()

    def set_faults(self, faults: tuple[FaultSettings, ...]) -> None:
        """Replace the faults, for rounds opened from now on."""
        for link in self._faults:
            link.replace(faults)

    def keep_rounds(self, first: int, last: int) -> None:
        for role in self.by_name.values():
            role.keep_rounds(first, last)

    def _faults_on(self, settings: Settings, target: str) -> SlotFaults:
        self._faults.append(SlotFaults(settings, target))
        return self._faults[-1]
