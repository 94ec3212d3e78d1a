"""Where a log contradicts how it is read by default: in order, a row a round, and all as gains."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.channel_logs.columns import Column
from wncs.emulator.channel_logs.headings import (
    Meaning,
    may_count_rows,
    names_a_time,
    plants_within,
    words_of,
)
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import shown

_LAST_NUMBER = re.compile(r"(\d{1,9})\D*$")
_MARKS_IN_A_LOSS = (0, -1, 255, -255, 999, -999, 9999, -9999, 32767, -32768, 65535)
_MARKS = (*_MARKS_IN_A_LOSS, 99, 100, 127, 128, -127, -128, -200)
_APART_DB = 20  # from every true reading
_ABOVE_MEDIAN_DB = 40  # no fading lifts a gain that far


def order_warnings(names: Sequence[str], plants: Sequence[str], key: str) -> list[str]:
    """Check columns or links that went to the plants in order. `key` would choose them."""
    fix = f"give each plant its own with channel.{key}"
    named = plants_within(names, plants)
    in_all = set(plants).intersection(*named)
    for name, plant, found in zip(names, plants, named, strict=True):
        if (others := found - in_all) and plant not in others:
            raise InputError(
                f"{shown(name)} names the plant {shown(min(others))}, but by its place it would "
                f"go to {shown(plant)}; {fix}"
            )
    theirs, ours = (
        [int(m[1]) for m in map(_LAST_NUMBER.search, each) if m] for each in (names, plants)
    )
    is_numbered = len(set(theirs)) == len(set(ours)) == len(plants)
    if is_numbered and theirs != ours and set(theirs) == set(ours):
        place = next(i for i, number in enumerate(theirs) if number != ours[i])
        return [
            f"{shown(names[place])} of the trace goes to {shown(plants[place])} by its place, "
            f"though their numbers differ; {fix}"
        ]
    return []


def spelling_warnings(first_lines: dict[str, int], played: Collection[str]) -> list[str]:
    """Check the links that are not played for another spelling of one that is."""
    by_words = {words_of(link): link for link in played}
    return [
        f"the link {shown(link)} at line {line} of the trace is not played, though it looks like "
        f"{shown(by_words[words_of(link)])}; spell them alike, or choose with channel.trace_links"
        for link, line in first_lines.items()
        if link not in played and words_of(link) in by_words
    ][:1]


def clocks_among(unused: Sequence[Column]) -> list[Column]:
    """The columns of numbers that may count or time the rows."""
    return [
        column
        for column in unused
        if len(column.numbers) == len(column.filled) > 1
        and column.meaning is not Meaning.GAIN
        and (
            may_count_rows(column.heading)
            or names_a_time(column.heading)
            or (column.index == 0 and column.meaning is Meaning.UNKNOWN)
        )
    ]


def shift_warnings(
    clocks: Sequence[tuple[Column, Sequence[float] | NDArray[Any]]],
    lines: Sequence[int],
    row_word: str,
    link: str | None = None,
) -> list[str]:
    """Check that the rows follow on each other. A clock has NaN in a row that lacks it."""
    by_times, has_counter = [], False
    for column, values in clocks:
        stamps = np.asarray(values, float)
        rows = np.flatnonzero(np.abs(stamps) < 1e15)
        if len(rows) < 2 or stamps[rows].min() < 0:
            continue
        is_time = names_a_time(column.heading) or (stamps[rows] % 1).any()
        steps = _time_steps(stamps[rows]) if is_time else _counter_steps(stamps[rows])
        if steps is None:
            continue
        wrong = (steps > np.diff(rows)) | (steps < 1)
        has_counter |= not is_time
        if not wrong.any():
            continue
        first = int(wrong.argmax())
        what = "skips a time" if is_time else "skips a number"
        effect = "a packet without a row is not played"
        fix = "add a row without a value for each lost one, and set channel.trace_gaps"
        if steps[first] < 1:
            what, effect = "repeats or goes back", "each row is played as the next round"
            fix = "sort the rows and keep one of each, or set channel.trace_link_column"
        text = (
            f"{column.label} of the trace {what} at {row_word} {lines[rows[first + 1]]}"
            f"{f', in link {shown(link)}' if link else ''}, and {effect}; {fix}"
        )
        if not is_time:
            return [text]
        by_times.append(text)
    return [] if has_counter else by_times[:1]


def _counter_steps(counts: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """How many counts each row is after the one before, or None if this is no counter."""
    steps, top = np.diff(counts), counts.max()
    if top >= 7:  # it may wrap round, or start again
        binary = 2 ** math.ceil(math.log2(top + 1))
        period = binary if top > 0.9 * binary and binary >= 256 else top - counts.min() + 1
        steps = np.where(steps < -top / 2, steps + period, steps)
    steps = steps / (np.gcd.reduce(steps.astype(np.int64)) or 1)
    moves_on = len(np.unique(np.cumsum(steps))) > 0.6 * len(steps)
    is_steady = 2 * np.count_nonzero(steps == 1) >= len(steps) or (np.diff(counts) > 0).all()
    return steps if moves_on and is_steady else None


def _time_steps(times: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """How many periods each row is after the one before, or None if there is no period."""
    steps = np.diff(times)
    if (period := np.median(steps)) <= 0:
        return None
    on_time = np.count_nonzero(np.abs(steps - period) <= 0.06 * period)
    is_periodic = on_time >= max(2, 0.6 * len(steps))
    return np.maximum(np.round(steps / period), 1.0) if is_periodic else None


def no_reading_marks(values: NDArray[Any], unit: str) -> NDArray[np.bool_]:
    """Which values are such as drivers write for no reading, and far from the true readings."""
    is_mark = np.isin(values, _MARKS_IN_A_LOSS if unit == "loss" else _MARKS)
    readings = values[~is_mark & np.isfinite(values)]
    if not is_mark.any() or not len(readings) or unit == "amplitude":
        return np.zeros(len(values), bool)
    if unit == "power":
        return np.asarray(is_mark & (values < 0) & (readings.min() >= 0))
    levels, readings = (-values, -readings) if unit == "loss" else (values, readings)
    middle = np.median(readings)
    high = min(readings.max() + _APART_DB, middle + _ABOVE_MEDIAN_DB)
    is_apart = (levels >= high) | (levels <= readings.min() - _APART_DB)
    return np.asarray(is_mark & is_apart & (middle < 0))
