"""The warnings that follow from a scenario and its design."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from wncs.controller.design import Assignment
from wncs.emulator.plugins.memory import memory_warnings
from wncs.emulator.results.forecast import Forecast, SteadyLoop
from wncs.emulator.results.judge.findings import Cause, CauseKind
from wncs.emulator.results.warnings import phrases
from wncs.emulator.results.warnings.lost_commands import expected_loss
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.model import warnings_of
from wncs.emulator.scenario.plants.fmu_wiring import suspected_step_warnings
from wncs.emulator.support.limits import MAX_SYMBOLS
from wncs.emulator.support.wording import number, quantity
from wncs.protocol.settings import PlantSettings, RunSettings, Settings

_SETTLED = 0.9  # the share of the steady cost at which a round is long enough


def before_run(scenario: Scenario, settings: Settings) -> list[str]:
    """What a run says as it starts. It measures the rest, and says that at its end."""
    return [*warnings_of(scenario), *_short_rounds(scenario, Forecast(settings))]


def without_run(
    scenario: Scenario, plan: Sequence[Assignment], settings: Settings | None = None
) -> list[str]:
    """All that can be known from the design at the mean power gains."""
    forecast = Forecast(settings or resolve(scenario), plan)
    return [
        *warnings_of(scenario),
        *_short_rounds(scenario, forecast),
        *_initial_states(forecast),
        *expected_loss(forecast),
        *memory_warnings(forecast.settings),
        *suspected_step_warnings(forecast.settings.plants),
    ]


def _short_rounds(scenario: Scenario, forecast: Forecast) -> Iterator[str]:
    settings, period_s = forecast.settings, forecast.settings.run.sample_time_s
    continuous = [
        table.system.continuous if table.system else table.continuous
        for table in scenario.plants
        for _ in range(table.count)
    ]
    stretch = "a round" if forecast.restarts else "the run"
    opening = (
        f"{stretch} of {quantity(forecast.symbols * period_s, 's')} is too short "
        "for the plant's dynamics"
    )
    resample = f"set run.sample_time, now {quantity(period_s, 's')}, to the plant's sample time"
    short = [index for index in forecast.loops if forecast.is_cut_short(index)]
    at_run_rate = [
        c and p.sample_slots == 1 for c, p in zip(continuous, settings.plants, strict=True)
    ]
    for is_continuous in (True, False):
        if indices := [index for index in short if at_run_rate[index] == is_continuous]:
            loop = forecast.loops[indices[0]]
            yield (
                f"{phrases.for_the_first(settings, indices)}{opening}, so the cost builds up to "
                f"only {number(100 * loop.settled_share(forecast.symbols), 2)}% of the predicted "
                f"{number(loop.steady_cost)}; {f'{resample}, or ' * is_continuous}"
                f"raise run.symbols{_enough_symbols(loop, settings.run.symbols)}"
            )
    # With r near 0 the design settles any plant within a round, but by unrealistically large
    # inputs.
    if period_s == RunSettings.symbol_time_s:
        slow = {
            plant.index
            for plant in settings.plants
            if at_run_rate[plant.index] and _hardly_moves(plant, forecast.symbols)
        }
        if indices := sorted(slow - set(short)):
            yield (
                f"{phrases.names(settings, indices)}: {opening}, as the plant is continuous and "
                f"hardly moves by itself in that time; {resample}, or raise run.symbols"
            )


def _enough_symbols(loop: SteadyLoop, symbols: int) -> str:
    lengths = (step * 10**power for power in range(10) for step in (1, 2, 5))
    longer = (length for length in lengths if symbols < length <= MAX_SYMBOLS)
    return next((f" to {n}" for n in longer if loop.settled_share(n) >= _SETTLED), "")


def _hardly_moves(plant: PlantSettings, symbols: int) -> bool:
    """Whether even the plant's shortest time constant is longer than this many symbols."""
    change = np.reshape(plant.a, (plant.states, -1)) - np.eye(plant.states)
    return bool(np.abs(np.linalg.eigvals(change)).max() * symbols < 1.0)


def _initial_states(forecast: Forecast) -> Iterator[str]:
    settings = forecast.settings
    indices, power_w = forecast.power_hungry_starts()
    if indices:
        yield phrases.power(settings, indices, "would be", power_w, Cause(CauseKind.START_POWER))
    if indices := list(forecast.costly_starts):
        costs = forecast.costly_starts[indices[0]], forecast.loops[indices[0]].steady_cost
        yield phrases.cost(settings, indices, "would be", *costs, Cause(CauseKind.START))
