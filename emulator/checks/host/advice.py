"""What to change so that a host holds a scenario. Each sentence follows from a measurement."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from wncs.emulator.checks.host.trials import Trial
from wncs.emulator.coordinator.pace import HEADROOM
from wncs.emulator.scenario.values.units import duration_text
from wncs.emulator.support.wording import counted, percent, quantity
from wncs.emulator.timing.host_facts import HostFacts

_BUSY_SHARE = 0.5  # of the cores


class Findings(NamedTuple):
    host: HostFacts
    engine: str
    may_use_shm: bool
    sample_time_s: float
    bare: Trial
    own: Trial
    loop_s: float  # these three are medians
    handshake_s: float
    airtime_s: float
    shortest_s: float | None


def advice(found: Findings) -> Iterator[str]:
    """Nothing, if the host holds the scenario."""
    if found.own.holds:
        return
    yield from _for_the_scenario(found)
    yield from _for_the_host(found)
    if (shortest_s := found.shortest_s) and shortest_s > found.sample_time_s:
        yield (
            f'set run.sample_time = "{duration_text(shortest_s)}", or slow the run with '
            f"--pace {shortest_s / found.sample_time_s:g}"
        )
    if found.own.on_time_ratio > 0.5:
        yield "if the late slots do no harm, allow them in run.max_late_ratio or [[expect]]"


def _for_the_scenario(found: Findings) -> Iterator[str]:
    slot_s = found.own.sample_time_s
    if HEADROOM * found.loop_s > slot_s:
        fix = "use fewer or simpler plants"
        if found.engine != "shm" and found.may_use_shm:
            fix = "try --engine shm"
        yield f"a loop takes {quantity(found.loop_s, 's')} of a {quantity(slot_s, 's')} slot; {fix}"
    elif found.handshake_s > found.airtime_s + slot_s:
        yield (
            f"a handshake takes {quantity(found.handshake_s, 's')} and has "
            f"{quantity(found.airtime_s, 's')} of airtime, so each round starts late; "
            "raise run.symbols, so that there are fewer"
        )


def _for_the_host(found: Findings) -> Iterator[str]:
    host = found.host
    if found.engine == "shm" and host.cores == 1:
        yield "shm has only one core here; give it two or more"
    elif host.cpu_quota and host.cpu_quota < min(2, host.cores or 2):
        yield f"a CPU quota of {host.cpu_quota:g} cores suspends the run; raise it to 2 or more"
    if host.load and host.cores and host.load > _BUSY_SHARE * host.cores:
        yield f"the load was {host.load:g} on {counted(host.cores, 'core')}; stop other programs"
    if host.governor not in (None, "performance"):
        yield f'the governor "{host.governor}" lets the cores slow down; set it to "performance"'
    if not found.bare.holds:
        yield (
            f"even the bare loop had only {percent(found.bare.on_time_ratio)} of its slots on "
            "time, so the host itself is too slow or pauses; run with --priority, on --cores "
            "that nothing else uses"
        )
