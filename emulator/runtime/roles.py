"""Build the roles of one process, each with only the settings that it needs."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from msgspec import Struct

from wncs.actuator.handshake import ActuatorSettings
from wncs.actuator.role import ActuatorRole
from wncs.channel.faults import Target
from wncs.channel.link_faults import SlotFaults
from wncs.channel.noise import LinkDraws
from wncs.channel.role import ChannelRole
from wncs.controller.role import ControllerRole, SignDetector
from wncs.emulator.plugins.binding import RolePlugins, SchedulerPlugin, selection_policy
from wncs.emulator.plugins.fmu.plant import FmuPlant
from wncs.emulator.runtime.simulator import simulator_for
from wncs.plant.opaque import OpaquePlant, OpaquePlantRole
from wncs.plant.role import PlantRole
from wncs.protocol.choices import FadingModel, Feature, Knowledge
from wncs.protocol.groups import Groups
from wncs.protocol.hops import Frames, Hop, Widths, hops_of
from wncs.protocol.kernels.records import LARGE, PLAIN, SMALL, Form
from wncs.protocol.role import Role
from wncs.protocol.settings import FaultSettings, PlantSettings, Plugin, Settings
from wncs.protocol.streams import GaussianFill, fill_gaussian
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
    def hops(self) -> tuple[Hop, ...]:
        hub = self.controller or self.channel
        is_told = any(own.table or own.grants for own in self.actuator or ())
        return hops_of(shares_slots=is_told or bool(hub and hub.controller.slots))

    @property
    def form(self) -> Form:
        """The least of the forms that holds this process's records and has its stages."""
        hub, loops = self.controller or self.channel, self.plant or self.controller
        plants = loops.plants if loops else ()
        sizes = [*(each.inputs for each in self.widths), *(each.room_needed for each in plants)]
        if max(sizes) > SMALL.capacity:
            return LARGE
        has_stages = (
            (hub and hub.controller.shares_medium)
            or any(own.features for own in self.actuator or ())
            or any(plant.features - {Feature.STATE_SPACE} for plant in plants)
        )
        return SMALL if has_stages else PLAIN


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
    plants: Sequence[PlantSettings], external: ReachExternal | None
) -> Iterator[tuple[int, OpaquePlant]]:
    """With their rows. Only a node can reach an external plant."""
    archives: dict[str, bytes] = {}
    if (fmus := sum(bool(plant.fmu) for plant in plants)) and sys.platform != "win32":
        from wncs.emulator.transport.sockets import allow_files

        allow_files(2 * fmus + 256)  # each instance has two pipes
    for row, plant in enumerate(plants):
        if fmu := plant.fmu:
            archive = archives.setdefault(fmu.digest, fmu.archive)
            yield row, FmuPlant(replace(plant, fmu=replace(fmu, archive=archive)))
        elif plant.external:
            assert external
            yield row, external(plant)


def _gaussian_fill(is_compiled: bool) -> GaussianFill:
    """Both give the same bits."""
    if not is_compiled:
        return fill_gaussian
    from wncs.emulator.runtime.compiled_noise import compiled_fill

    return compiled_fill()


def _sign_detector(settings: Settings, fill: GaussianFill) -> SignDetector | None:
    channel = settings.channel
    if channel.fading != FadingModel.FAST or channel.knowledge != Knowledge.SIGN:
        return None
    return functools.partial(LinkDraws.of_downlink(settings, fill).known_signs, channel.sign_error)


class Roles:
    """The roles of one process, in the order of the loop, and the frames that they share."""

    def __init__(
        self,
        settings: RoleSettings,
        groups: Groups,
        group: int,
        resets: bool,
        is_compiled: bool,
        external: ReachExternal | None = None,
    ) -> None:
        form = self.form = settings.form
        frames = self.frames = Frames(settings.hops, settings.widths, form.capacity)
        fill = _gaussian_fill(is_compiled)
        self.by_name: dict[str, Role] = {}
        self.opaque: OpaquePlantRole | None = None
        self._faults: list[SlotFaults] = []
        if own := settings.controller:
            names, selection = [plant.name for plant in own.plants], own.controller.selection
            self.by_name[CONTROLLER] = ControllerRole(
                own,
                frames,
                form,
                groups,
                self._faults_on(own, Target.SENSOR, [each.sensed for each in frames.widths]),
                RolePlugins(CONTROLLER, own.plants),
                selection_policy(selection, names) if selection else None,
                _sign_detector(own, fill),
                SchedulerPlugin(own.controller.scheduler_function),
                simulator_for(own.controller),
            )
        if own := settings.channel:
            faults = self._faults_on(own, Target.PAYLOAD, [each.inputs for each in frames.widths])
            on_grants = self._faults_on(own, Target.GRANT)
            self.by_name[CHANNEL] = ChannelRole(own, frames, form, groups, faults, on_grants, fill)
        if settings.actuator:
            self.by_name[ACTUATOR] = ActuatorRole(settings.actuator, frames, form, group, resets)
        if own := settings.plant:
            faults, plugins = self._faults_on(own, Target.ACTION), RolePlugins(PLANT, own.plants)
            if opaque := dict(_opaque_plants(own.plants, external)):
                self.opaque = OpaquePlantRole(own, frames, form, faults, plugins, fill, opaque)
            self.by_name[PLANT] = self.opaque or PlantRole(own, frames, form, faults, plugins, fill)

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
        for link in self._faults:
            link.checkpoints.keep(first, last)

    def _faults_on(
        self, settings: Settings, target: Target, widths: Sequence[int] = ()
    ) -> SlotFaults:
        self._faults.append(SlotFaults(settings, target, widths))
        return self._faults[-1]
