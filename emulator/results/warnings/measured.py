"""The warnings that follow from the judge's findings at the end of a run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from wncs.emulator.plugins.memory import memory_warnings
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.results.judge.findings import CauseKind, Symptom
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.results.warnings import phrases
from wncs.emulator.results.warnings.lost_commands import measured_loss
from wncs.emulator.support.wording import quantity

_BY_DRIFT = 30.0  # up to this ratio, the self-control rounds that are reported explain a cost


def after_run(judge: Judge) -> list[str]:
    """What the finished rounds show."""
    summary, forecast = judge.summary, judge.forecast
    if not summary.rounds or not forecast or summary.violations:  # then no design is to blame
        return []
    # Plug-ins are tried only now, so that the trial calls cannot change the run.
    ran_to_the_end = summary.error is None
    return [
        *measured_loss(judge, forecast),
        *(_missed_windows(judge, forecast) if ran_to_the_end else ()),
        *_power(judge, forecast),
        *_costs(judge, forecast),
        *(memory_warnings(forecast.settings) if ran_to_the_end else ()),
    ]


def _missed_windows(judge: Judge, forecast: Forecast) -> Iterator[str]:
    """How long the handshakes take is known only now."""
    length_s, run = judge.summary.timing.emulated_seconds, forecast.settings.run
    for fault in forecast.settings.faults:
        if fault.at_tick and length_s and (at_s := fault.at_tick * run.sample_time_s) >= length_s:
            yield (
                f"the fault {fault.name} was to begin at {quantity(at_s, 's')}, but the run ended "
                f"at {quantity(length_s, 's')} of emulated time; lower at, or raise run.rounds"
            )


def _power(judge: Judge, forecast: Forecast) -> Iterator[str]:
    if (excess := judge.excess_power()) and (power_w := judge.summary.power_w):
        indices, cause = excess
        verb = "set" if forecast.settings.controller.peak_power_w is None else "lower"
        has_no_fix = cause and cause.kind is CauseKind.FAULTS
        fix = f"; {verb} controller.peak_power to cap what is sent" if has_no_fix else ""
        yield phrases.power(forecast.settings, indices, "was", power_w, f"{cause}{fix}")


def _costs(judge: Judge, forecast: Forecast) -> Iterator[str]:
    """Of those that the user neither asked for with a fault, nor was told of already."""
    by_cause = defaultdict(list)
    for index, plant in enumerate(judge.plants):
        finding = judge.cost(index)
        if not finding or not (cause := finding.cause) or cause.faults:
            continue
        if finding.symptom is Symptom.LOW_COST:
            is_told = forecast.is_cut_short(index)
        else:
            is_small = (plant.figures.cost_ratio or 0.0) < _BY_DRIFT
            is_told = is_small and cause.kind is CauseKind.DRIFT
        if not is_told:
            by_cause[cause.kind, cause.name].append((index, cause))
    for alike in by_cause.values():
        indices, cause = [index for index, _ in alike], alike[0][1]
        first = judge.summary.plants[indices[0]]
        assert first.cost is not None and first.predicted_cost
        yield phrases.cost(
            forecast.settings, indices, "was", first.cost, first.predicted_cost, cause
        )
