"""The course of `wncs host`: the scenario, the bare loop, and a search for the shortest slot."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

from msgspec import Struct

from wncs.emulator.checks.host.advice import Findings, advice
from wncs.emulator.checks.host.trials import Trial, Trials
from wncs.emulator.coordinator.shared_memory import check_plugins_compile
from wncs.emulator.node.shm_layout import SHORTEST_SLEEPING_SLOT_NS
from wncs.emulator.results.recorder import Watcher
from wncs.emulator.runtime.options import Options, check_repeatable
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import quantity
from wncs.emulator.timing.host_facts import HostFacts, host_facts

_SCENARIO_S, _BARE_S, _SEARCH_STEP_S = 1.5, 0.75, 0.5
_MOST_SEARCH_STEPS = 4
_LOOPS_IN_A_SLOT = 2  # the shortest slot that is tried, in median loop times
_LONG_SLOT_S = 0.05  # a host that holds this holds any longer slot, so none need be played
_NEAR_ENOUGH = 2.5  # the widest step of 1, 2, 5, 10


class HostReport(Struct):
    """`wncs host --json` prints this. docs/timing.md explains the keys."""

    holds: bool
    engine: str
    sample_time_s: float
    max_late_ratio: float
    host: HostFacts
    bare_loop: Trial
    scenario: Trial
    other_sample_times: list[Trial]
    shortest_sample_time_s: float | None
    advice: list[str]


def check_host(
    scenario: Scenario, engine: str | None, announce: Callable[[str], None], watcher: Watcher
) -> HostReport:
    """`announce` is told each step as it begins, and `watcher` the events of every run."""
    check_repeatable(scenario, "wncs host")
    run, may_use_shm = resolve(scenario).run, _may_use_shm(scenario)
    if engine == "local":
        raise InputError("--engine: local is never paced, so it keeps no time; use zmq or shm")
    if engine is None:
        is_fast = 1e9 * run.sample_time_s < SHORTEST_SLEEPING_SLOT_NS
        engine = "shm" if is_fast and may_use_shm else "zmq"
    facts = host_facts()  # first, so that the load is not our own

    announce("starting the nodes")
    trials = Trials(scenario, engine, watcher)

    def play(symbols: int, wall_s: float) -> Trial:
        announce(f"playing the scenario at {quantity(symbols * run.symbol_time_s, 's')}")
        return trials.play(symbols, wall_s)

    long_s = max(_LONG_SLOT_S, 2 * _LOOPS_IN_A_SLOT * trials.loop_s)
    for longest_s in (long_s, 10 * long_s):
        played = min(trials.own, max(1, round(longest_s / run.symbol_time_s)))
        own = play(played, _SCENARIO_S)
        if own.holds or played == trials.own:
            break
    loop_s, handshake_s, airtime_s = trials.loop_s, trials.handshake_s, trials.airtime_s

    announce("playing the bare loop")
    cores = min(facts.cores or 1, facts.cpu_quota or math.inf)
    bare = trials.play_bare(played, _BARE_S, cores >= 2)

    least = _LOOPS_IN_A_SLOT * loop_s / run.symbol_time_s
    others = list(search(lambda n: play(n, _SEARCH_STEP_S), least, played, own.holds))
    shortest_s = min((each.sample_time_s for each in (own, *others) if each.holds), default=None)
    findings = Findings(
        host=facts,
        engine=engine,
        may_use_shm=may_use_shm,
        sample_time_s=run.sample_time_s,
        bare=bare,
        own=own,
        loop_s=loop_s,
        handshake_s=handshake_s,
        airtime_s=airtime_s,
        shortest_s=shortest_s,
    )
    return HostReport(
        holds=own.holds,
        engine=engine,
        sample_time_s=run.sample_time_s,
        max_late_ratio=trials.late_ratio,
        host=facts,
        bare_loop=bare,
        scenario=own,
        other_sample_times=sorted(others, key=lambda each: each.sample_time_s),
        shortest_sample_time_s=shortest_s,
        advice=list(advice(findings)),
    )


def _may_use_shm(scenario: Scenario) -> bool:
    if not Options().allows_shm(scenario):
        return False
    try:
        check_plugins_compile(resolve(scenario))
    except InputError:
        return False
    return True


def search(play: Callable[[int], Trial], least: float, own: int, holds: bool) -> Iterator[Trial]:
    """Try sample times of 1, 2, 5, 10 … symbols from `least` on, to find the shortest that holds.

    It goes up tenfold until one holds, and then halves the range on a logarithmic scale.
    """
    failed, held = (0, own) if holds else (own, math.inf)
    symbols = _rounded_up(max(least, failed + 1))
    for _ in range(_MOST_SEARCH_STEPS):
        if not failed < symbols < held:
            return
        yield (trial := play(symbols))
        failed, held = (failed, symbols) if trial.holds else (symbols, held)
        if held <= _NEAR_ENOUGH * failed or held <= _rounded_up(least):
            return
        middle = math.sqrt(max(failed, least) * held / 2)
        symbols = 10 * symbols if held == math.inf else _rounded_up(max(middle, failed + 1))


def _rounded_up(symbols: float) -> int:
    steps = (digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
    return int(next(step for step in steps if step >= symbols))
