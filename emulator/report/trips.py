"""Which state of a plant crossed which limit, and what the judge blames for that."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.phrases import moment
from wncs.emulator.results.events import Trip
from wncs.emulator.results.judge.findings import Cause, Symptom
from wncs.emulator.results.loop_phrases import column_name
from wncs.emulator.support.limits import MAX_TRIP_LIMIT
from wncs.emulator.support.wording import number
from wncs.protocol.choices import Sense


def trip_limits(run: Analysis, index: int) -> dict[int, float]:
    """Of the states that have one, as far as the run's folder tells."""
    if settings := run.judge.plants[index].settings:
        limits = np.resize(settings.trip_limit, run.summary.plants[index].states).tolist()
        return {state: limit for state, limit in enumerate(limits) if limit < MAX_TRIP_LIMIT}
    trips = run.event_index.trips_of(index).tolist()
    return {int(state): limit for _, state, _, limit in trips if not math.isnan(state)}


def crossing(run: Analysis, index: int, trip: Trip) -> str:
    """Such as "its state x[2] reached 0.3523, beyond the limit of ±0.34"."""
    if trip.state is not None and trip.limit is not None:
        name, limit = _name(run, index, trip.state), f"the limit of ±{trip.limit:g}"
        if trip.value is None:
            return f"its {name} overflowed or was not a number, and so beyond {limit}"
        digits = next(
            (n for n in range(4, 17) if float(f"{abs(trip.value):.{n}g}") > trip.limit), 17
        )
        return f"its {name} reached {number(trip.value, digits)}, beyond {limit}"
    # An older folder does not record the state.
    limits = trip_limits(run, index)
    if len(limits) == 1:
        [(state, most)] = limits.items()
        return f"its {_name(run, index, state)} passed the limit of ±{most:g}"
    if not (limits and run.states):
        return "a state passed its limit"
    last = run.states.values[trip.round * run.summary.symbols + max(0, trip.symbol)]
    x = last[run.states.columns[index]]
    state = max(limits, key=lambda each: abs(x[each]) / limits[each])
    return (
        f"a state passed its limit; a sample earlier, its {_name(run, index, state)} was the "
        f"nearest, at {number(x[state])} of ±{limits[state]:g}"
    )


def _name(run: Analysis, index: int, state: int) -> str:
    settings, states = run.judge.plants[index].settings, run.summary.plants[index].states
    if settings and settings.is_opaque and settings.sense == Sense.OUTPUT:
        return f"output {column_name('y', state, states)}"
    name = f"state {column_name('x', state, states)}"
    # The owner of a transfer function knows no states, and the first is its output.
    rows = np.reshape(settings.c, (-1, settings.states)).tolist() if settings and states > 1 else []
    if (alone := [float(each == state) for each in range(states)]) in rows:
        return f"{name}, which is the output {column_name('y', rows.index(alone), len(rows))},"
    return name


def cause_of_trips(run: Analysis, index: int) -> Cause | None:
    findings = run.verdicts[index].findings
    return next((each.cause for each in findings if each.symptom is Symptom.TRIPPED), None)


def lead_in(run: Analysis, index: int, trip: Trip) -> int:
    """The symbol from which a trip is worth watching: that at which its cause began."""
    cause = cause_of_trips(run, index)
    onset = cause.onset if cause else None
    return min(onset.symbol, trip.symbol) if onset and onset.round == trip.round else trip.symbol


def first_trip_data(run: Analysis, index: int) -> dict[str, Any] | None:
    if not (trip := run.judge.plants[index].history.first_trip):
        return None
    cause, words = cause_of_trips(run, index), crossing(run, index, trip)
    if cause and cause.culprit and cause.onset and cause.onset.round <= trip.round:
        words += f", after {cause.culprit}"
    return {
        "at": [trip.round, trip.symbol, lead_in(run, index, trip)],
        "when": moment(trip.round, trip.symbol, run.slot_s),
        "words": words,
    }
