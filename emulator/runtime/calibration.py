"""Find how large a user's controller's inputs get, by playing its loop alone before a run.

The power that a loop takes follows from the mean square of its inputs. No formula gives that for a
function, or for a step that saturates the actuator, so the real kernels are played instead.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wncs.emulator.runtime.stepper import Stepper
from wncs.emulator.support.errors import FmuCrashError, InputError, PluginError, RunError
from wncs.protocol.choices import Design, HeaderLink
from wncs.protocol.settings import (
    ChannelSettings,
    ControllerSettings,
    HeaderSettings,
    PlantSettings,
    Response,
    Row,
    RunSettings,
    Settings,
)

_LONGEST_SAMPLES = 200_000  # a longer course is played in this many, and extrapolated
_SAMPLES_AT_A_LEVEL = 40_000  # of noise, for a mean square within a few percent
_MOST_ROUNDS = 64
_FMU_SAMPLES = 4000  # in place of both counts above, since an FMU is stepped from Python
_NOISE_LEVELS = tuple(10.0**power for power in range(-4, 4))  # over the mean square without it
_TOKEN_MEAN_SQUARE = 1e-12  # of an input that nothing excites
_MOST_UNCOMPILED_SAMPLES = 4000  # these take less time in Python than loading numba does


def calibrated(settings: Settings, on_compile: Callable[[], None] = lambda: None) -> Settings:
    """The settings with each plant's `transient` or `calibration`, where it needs one.

    Raises InputError if a user's function fails on a perfect link, or an FMU does not start,
    and RunError if an FMU crashes or hangs.
    """
    if not any(map(_needs_simulation, settings.plants)):
        return settings
    plants = list(settings.plants)
    for index, plant in enumerate(plants):
        if not _needs_simulation(plant):
            continue
        alone, samples = _alone(plant), settings.run.samples_from_start(plant)
        with contextlib.ExitStack() as stack:
            if _is_compiled(alone, samples):
                from wncs.emulator.runtime.compile_cache import on_first_compile

                stack.enter_context(on_first_compile(on_compile))
            try:
                if plant.control_function or not plant.has_model:
                    plants[index] = replace(plant, calibration=_calibration(alone, samples))
                else:
                    plants[index] = replace(plant, transient=_transient(alone, samples))
            except PluginError as error:
                whose = "" if error.is_fmu else "a function of yours failed: "
                raise (RunError if isinstance(error, FmuCrashError) else InputError)(
                    f"{plant.name}: its loop was simulated to scale it onto the radio, and "
                    f"{whose}{error.cause}"
                ) from None
    return replace(settings, plants=tuple(plants))


def _needs_simulation(plant: PlantSettings) -> bool:
    is_nonlinear = bool(plant.input_low or plant.dynamics)
    has_no_formula = plant.control_function or (plant.linear_control and is_nonlinear)
    return bool(has_no_formula if plant.has_model else plant.fmu)


def _is_compiled(plant: PlantSettings, samples: int) -> bool:
    """Both forms give the same bits."""
    return bool(plant.plugins or plant.fmu) or samples > _MOST_UNCOMPILED_SAMPLES


def _alone(plant: PlantSettings) -> PlantSettings:
    """The plant without what sets it apart from its likes."""
    if plant.fmu and not plant.has_model:
        # A step that fails is left for the run to report, which keeps the rounds before it.
        plant = replace(plant, fmu=replace(plant.fmu, failure_trips=True))
    else:
        plant = plant.as_modelled
    return replace(plant, name="", index=0, power_gain=1.0, sample_slots=1)


@functools.lru_cache(maxsize=256)
def _transient(plant: PlantSettings, samples: int) -> Response:
    quiet = replace(plant, covariance=(0.0,) * len(plant.covariance), measurement_covariance=())
    return _respond(quiet, (0.0,) * plant.inputs, samples, rounds=1)[0]


@functools.lru_cache(maxsize=256)
def _calibration(plant: PlantSettings, samples: int) -> tuple[Response, ...]:
    wanted = _FMU_SAMPLES // samples if plant.fmu else math.ceil(_SAMPLES_AT_A_LEVEL / samples)
    rounds = max(1, min(_MOST_ROUNDS, wanted))
    noiseless, trips = _respond(plant, (0.0,) * plant.inputs, samples, rounds)
    least = _TOKEN_MEAN_SQUARE * (max(noiseless.mean_squares) or 1.0)
    responses = [noiseless]
    for level in _NOISE_LEVELS:
        noise = tuple(level * max(size, least) for size in noiseless.mean_squares)
        try:
            response, noisy_trips = _respond(plant, noise, samples, rounds)
        except FmuCrashError:
            raise
        except RunError:  # so much noise drives the loop out of the function's range
            break
        if noisy_trips > trips or not math.isfinite(response.cost):
            break
        responses.append(response)
    return tuple(responses)


def _respond(plant: PlantSettings, noise: Row, samples: int, rounds: int) -> tuple[Response, int]:
    """As `_play`, for a course of any length.

    Once every step has settled, a total grows in proportion to the length. Two shortened courses
    give that slope.
    """
    most = _FMU_SAMPLES if plant.fmu else _LONGEST_SAMPLES
    if samples <= most:
        return _play(plant, noise, samples, rounds)

    def shortened(length: int) -> tuple[Response, int]:
        course = tuple(replace(p, sample=p.sample * length // samples) for p in plant.setpoints)
        return _play(replace(plant, setpoints=course), noise, length, rounds)

    whole, trips = shortened(most)
    if trips:
        return whole, trips
    half, share = shortened(most // 2)[0], most / samples

    def mean(of_whole: float, of_half: float) -> float:
        return share * of_whole + (1.0 - share) * max(0.0, 2.0 * of_whole - of_half)

    mean_squares = tuple(map(mean, whole.mean_squares, half.mean_squares))
    return Response(noise, mean_squares, mean(whole.cost, half.cost)), trips


def _play(plant: PlantSettings, noise: Row, samples: int, rounds: int) -> tuple[Response, int]:
    """The means over the samples before any trip, and the number of trips.

    With H = 1 and a receiver noise of 1 W, an input with the gain G gets the variance G².
    """
    gains = np.sqrt(noise) if any(noise) else np.ones(plant.inputs)
    g = float(gains[0]) if plant.inputs == 1 else tuple(np.diag(gains).ravel().tolist())
    settings = Settings(
        plants=(replace(plant, g=g),),
        run=RunSettings(seed=0, rounds=rounds, symbols=samples, trace=False),
        controller=ControllerSettings(design=Design.MANUAL),
        channel=ChannelSettings(noise_w=float(any(noise))),
        header=HeaderSettings(link=HeaderLink.IDEAL),
    )
    energy, cost, steps, trips = np.zeros(plant.inputs), 0.0, 0, 0
    with contextlib.closing(Stepper(settings, is_compiled=_is_compiled(plant, samples))) as stepper:
        for _ in range(rounds):
            stepper.open_round()
            for block in stepper.play(samples):
                energy += np.cumsum(np.square(block.signals["v"]), axis=0)[-1]  # in one fixed order
            assert block.reports and block.reports.plant
            (outcome,) = block.reports.plant.plants
            cost, steps = cost + outcome.cost, steps + outcome.steps
            trips += outcome.trip is not None
    mean_squares = tuple((gains * gains * energy / steps).tolist())
    return Response(noise, mean_squares, cost / steps, trips == rounds), trips
