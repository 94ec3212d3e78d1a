"""What the controller would decide for a scenario, without running it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from wncs.channel.fading import Fading
from wncs.controller.design import Assignment, Designer
from wncs.controller.design.warnings import some_names
from wncs.emulator.channel_logs import PlantTrace
from wncs.emulator.plugins.binding import selection_policy
from wncs.emulator.results.warnings import without_run
from wncs.emulator.runtime.calibration import calibrated
from wncs.emulator.runtime.simulator import check_scheduler, simulator_for
from wncs.emulator.scenario.model import Scenario, load_scenario, resolve, trace_of
from wncs.emulator.scenario.names import Directory
from wncs.emulator.support.errors import InputError, RunError
from wncs.protocol.choices import LAW_FEATURES, FadingModel
from wncs.protocol.radio.coding import SCHEMES
from wncs.protocol.settings import ControllerSettings, Mode, PlantSettings, Plugin, Settings
from wncs.protocol.streams import Floats

_AT_THE_MEAN = (
    "A run designs anew each round from that round's gains, so it may leave a plant out in a "
    "fade, and its mean cost is usually higher."
)
_AT_EACH_MEAN = f"this is the design at each mean power gain. {_AT_THE_MEAN}"
_ASSUMED_GAINS = {
    FadingModel.RAYLEIGH: f"Rayleigh fading: {_AT_EACH_MEAN}",
    FadingModel.RICIAN: f"Rician fading: {_AT_EACH_MEAN}",
    FadingModel.TRACE: (
        f"This is the design at each plant's mean power gain in the trace. {_AT_THE_MEAN}"
    ),
    FadingModel.FAST: (
        "Fast fading: the power gain is the coefficient's variance, and every round is alike."
    ),
}

_OF_PLANTS: tuple[tuple[Callable[[PlantSettings], bool], str], ...] = (
    (
        lambda plant: plant.has_own_control and not _has_static_gain(plant),
        "K is the scale in v = K·u, where u is what your control computes.",
    ),
    (
        lambda plant: plant.is_opaque and plant.has_model,
        "the figures are those of the model and its disturbance, from which the plant may differ.",
    ),
    (
        lambda plant: bool(plant.fmu) and not plant.has_model,
        "power and cost are simulated with the FMU at several levels of channel noise, and the "
        "least power is the lowest at which that simulation was stable.",
    ),
    (
        lambda plant: plant.external and not plant.has_model,
        "with no model, the power is that of an input that stays at its limit, so a run uses less.",
    ),
    (
        lambda plant: bool(plant.control_function) and plant.has_model,
        "power and cost are simulated with your function at several levels of channel noise, and "
        "the least power is the lowest at which that simulation was stable.",
    ),
    (
        lambda plant: plant.transient is not None,
        "the response to the initial state and the reference is simulated, and the response to "
        "noise is that of the linear loop with no input limit.",
    ),
    (
        lambda plant: bool(plant.input_low) and not plant.has_own_control,
        "the predicted cost leaves out the input limit. A loop that reaches it usually costs "
        "more, and may use more or less power than its share.",
    ),
    (
        lambda plant: (
            plant.has_model and bool(plant.features & LAW_FEATURES) and _has_course(plant)
        ),
        "power and cost include the response to the initial state and the reference, as a mean "
        "between two resets of the plant. Within a step, the power is higher than that mean.",
    ),
)


@dataclass(frozen=True)
class PlantDesign:
    """One plant's part of a design. A value that does not exist is None.

    Attributes:
        name: the plant's name.
        mode: "remote" if the plant is selected, and "self-control" if not.
        scheme: "coding-free", or a code and modulation such as "bch(7,4)/16qam".
        reason: why the plant has this mode.
        power_gain: the channel's power gain H² that was assumed, as a ratio and not in dB.
        power_w: the plant's share of the power, in watts. None if manual gains are unstable.
        k: the controller's gain in v = k·x. For several states, a list with an entry for each,
            and for several inputs, a list of such rows. With `control = { gain = … }` it acts on
            what is sensed. With any other `control`, it is the scale in v = k·u.
        g: the actuator's gain in u = g·r. For several inputs, a list of rows.
        predicted_cost: the long-term mean cost per symbol. In self-control, only a plant that is
            stable without control has one.
        heavy_tails: whether the state's fourth moment is infinite, so that a measured cost
            converges slowly.
        trace: what was read from a measured channel, as a `PlantTrace`.
        least_power_w: the power at the edge of stability under this design, without the margin.
            None if no power will do. Under `manual`, it is that of the optimal design.
        filter_gain: the Kalman filter's gain, with a row for each state, if there is a filter.

    >>> from wncs.emulator import design
    >>> arm = design({"plants": [{"name": "arm", "a": 1.5}]}).plant("arm")
    >>> round(arm.power_w, 3), round(arm.predicted_cost, 4)
    (0.1, 0.1023)
    """

    name: str
    mode: Literal["remote", "self-control"]
    scheme: str | None
    reason: str
    power_gain: float
    power_w: float | None
    k: float | list[float] | list[list[float]] | None
    g: float | list[list[float]] | None
    predicted_cost: float | None
    heavy_tails: bool
    trace: PlantTrace | None = None
    least_power_w: float | None = None
    filter_gain: list[list[float]] | None = None


@dataclass(frozen=True)
class Design:
    """Which plants the controller selects, with their power, gains and predicted cost.

    Attributes:
        design: the scenario's `controller.design`, such as "optimal".
        power_limit_w: the power that all plants share, in watts.
        plants: a `PlantDesign` for each plant, in the scenario's order.
        assumptions: the ways in which a run differs from what the design assumes, as sentences.
        warnings: the design's warnings, as sentences.

    >>> from wncs.emulator import design
    >>> built_in = design()
    >>> built_in.power_limit_w, [plant.mode for plant in built_in.plants]
    (0.1, ['remote', 'remote'])
    """

    design: str
    power_limit_w: float
    plants: list[PlantDesign]
    assumptions: list[str]
    warnings: list[str]

    def plant(self, name: str) -> PlantDesign:
        """Return the design of the plant with this name, or raise InputError.

        >>> built_in.plant("plant-2").power_gain
        0.0004
        """
        members = Directory("plant", [plant.name for plant in self.plants]).family(name)
        if len(members) > 1:
            raise InputError(f"{name} is several plants; name one, such as {name}-1")
        return self.plants[members[0]]

    def as_dict(self) -> dict[str, Any]:
        """Return the design as plain dicts and lists, as `wncs design --json` prints it.

        >>> built_in.as_dict()["plants"][0]["scheme"]
        'coding-free'
        """
        return asdict(self)


def design(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any] | None = None,
) -> Design:
    """Return the controller's design for one round of a scenario, without starting a run.

    Where the channel changes from round to round, the design uses each plant's mean power gain.

    Args:
        scenario: as for `run`. Its plug-ins are loaded and may be called.

    Raises:
        InputError: the scenario is invalid, or its selection policy failed.

    >>> from wncs.emulator import design
    >>> weak = design({"controller": {"power": "0 dBm"}, "plants": [{"name": "arm", "a": 2.0}]})
    >>> weak.plant("arm").mode
    'self-control'
    """
    loaded = load_scenario(scenario)
    settings = calibrated(resolve(loaded))
    check_scheduler(settings.controller)
    fading = Fading(settings)
    gains = fading.mean_gains().tolist()
    selection, names = settings.controller.selection, [plant.name for plant in settings.plants]
    try:
        policy = selection_policy(selection, names) if selection else None
        designer = Designer(settings, policy, simulator_for(settings.controller))
        plan = designer.plan(gains, fading.steady_rows())
    except RunError as error:  # a user's function failed, and nothing was started
        raise InputError(str(error)) from None
    gains = [given.power_gain or gain for given, gain in zip(plan, gains, strict=True)]
    reading = trace_of(loaded)
    traces = reading.plants if reading else [None] * len(names)
    least_w = designer.least_powers_w(gains)
    return Design(
        design=str(settings.controller.design),
        power_limit_w=settings.controller.power_w,
        plants=list(map(_plant_design, settings.plants, gains, plan, traces, least_w)),
        assumptions=list(_assumptions(settings)),
        warnings=[*without_run(loaded, plan, settings), *map(str, designer.warnings())],
    )


def _plant_design(
    plant: PlantSettings,
    gain: float,
    given: Assignment,
    trace: PlantTrace | None,
    least_power_w: float | None,
) -> PlantDesign:
    is_remote = given.mode is not Mode.SELF_CONTROL
    scheme = "/".join(SCHEMES[given.mode]) if given.mode in SCHEMES else "coding-free"
    k, g = _shown_k(plant, given), np.reshape(given.g, (plant.inputs, -1))
    filter_gain = np.reshape(given.filter_gain, (-1, plant.sensed)).tolist()
    return PlantDesign(
        name=plant.name,
        mode="remote" if is_remote else "self-control",
        scheme=scheme if is_remote else None,
        reason=str(given.reason),
        power_gain=gain,
        power_w=given.power_w,
        k=(k.squeeze() if plant.inputs == 1 else k).tolist() if is_remote else None,
        g=g.squeeze().tolist() if is_remote else None,
        predicted_cost=given.predicted_cost,
        heavy_tails=bool(given.heavy_tails),
        trace=trace,
        least_power_w=least_power_w,
        filter_gain=filter_gain or None,
    )


def _has_static_gain(plant: PlantSettings) -> bool:
    return plant.linear_control is not None and plant.linear_control.states == 0


def _has_course(plant: PlantSettings) -> bool:
    return bool(plant.setpoints) or plant.initial_state != plant.course[0].state


def _shown_k(plant: PlantSettings, given: Assignment) -> Floats:
    """A user's static gain is shown as a designed one is, so that the two can be compared."""
    k = np.array(given.k, float).reshape(plant.inputs, -1)
    if plant.linear_control and _has_static_gain(plant):
        k = k @ np.reshape(plant.linear_control.d, (plant.inputs, -1))[:, : plant.sensed]
    return k


def _assumptions(settings: Settings) -> Iterator[str]:
    """Each way in which a run of this scenario differs from what was designed for."""
    channel = settings.channel
    if channel.fading in _ASSUMED_GAINS:
        yield _ASSUMED_GAINS[channel.fading]
    if channel.antennas > 1:
        yield f"Each power gain is the sum over {channel.antennas} antennas."
    yield from _radio_assumptions(settings.controller)
    if channel.pilots:
        yield "The gains are taken as known exactly; a run estimates them from noisy pilots."
    modelled = [plant for plant in settings.plants if not plant.control_function]
    for dynamics in dict.fromkeys(plant.dynamics for plant in modelled):
        if dynamics:
            yield f"{_named(dynamics)} is taken as linear, which holds for small states only."
    for applies, text in _OF_PLANTS:
        if names := [plant.name for plant in settings.plants if applies(plant)]:
            yield f"{some_names(names)}: {text}"
    for law in dict.fromkeys(plant.law for plant in settings.plants):
        if law:
            yield f"Power and cost are those of v = k·x; {_named(law)} may change both."
    if policy := settings.controller.selection:
        yield f"The selection is that of {_named(policy)} in its first round."
    if settings.faults:
        yield "The scenario's faults are left out."


def _radio_assumptions(controller: ControllerSettings) -> Iterator[str]:
    if controller.mixes_plants:
        yield f"A served plant's power gain is what {controller.precoding} leaves of its channel."
    elif controller.antennas > 1:
        yield f"Each power gain is the sum over {controller.antennas} transmit antennas."
    if controller.slots:
        yield "Each power is a mean over all symbols, also those in which the plant has no slot."
    if controller.has_grants:
        yield (
            "Gains, powers and costs are simulated, since this scheduler has no closed form. "
            "Each least power is that of the plant with a slot of its own."
        )
    if controller.selects_by_urgency:
        yield "The selection is that of the first round, from the initial states."


def _named(plugin: Plugin) -> str:
    return f"{Path(plugin.path).name}:{plugin.name}" if plugin.source else plugin.name
