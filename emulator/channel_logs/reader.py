"""Read a trace of any format into the gains that a run plays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.channel_logs.arrays import array_samples, read_npy, split_slice
from wncs.emulator.channel_logs.contradictions import no_reading_marks
from wncs.emulator.channel_logs.delimited import delimited_table
from wncs.emulator.channel_logs.labelled import labelled_table
from wncs.emulator.channel_logs.records import (
    PlantTrace,
    Samples,
    TraceArray,
    TraceReading,
    TraceRequest,
)
from wncs.emulator.channel_logs.samples import GAP_FIX, samples_of
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.mat_files import read_mat
from wncs.emulator.support.text import binary_format, decode, read_bytes
from wncs.emulator.support.wording import shown

_MOST_WARNINGS = 5
_FORMATS = "save the table as CSV or text, as .npy, or as .mat with -v7"
_DECIBELS = ("dB", "dBm", "loss")
_AS_RSSI = 'channel.trace_unit = "dBm" and channel.trace_transmit_power'
_AS_LOSS = 'channel.trace_unit = "loss"'


def read_trace(source: str | TraceArray, request: TraceRequest) -> TraceReading:
    most_rounds = limits.MAX_GAINS_BYTES // (8 * len(request.plants))
    if request.rounds > most_rounds:
        raise InputError(
            f"a run can play {limits.MAX_GAINS_BYTES // limits.MEGABYTE} MB of gains; "
            f"with these plants, lower run.rounds to {most_rounds:,}"
        )
    if isinstance(source, TraceArray):
        path, content = Path("the array"), source.npy
    else:
        path, content = Path(source), read_bytes(Path(source), limits.MAX_TRACE_FILE_BYTES)
    try:
        return _reading(content, path, request)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _reading(content: bytes, path: Path, request: TraceRequest) -> TraceReading:
    warnings: list[str] = []
    samples = _samples(content, path, request, warnings)
    unit = _unit_of_all(samples, request)
    played = np.empty((request.rounds, len(samples)), "<f8")
    traces, peaks = [], {}
    for index, (plant, one) in enumerate(zip(request.plants, samples, strict=True)):
        gains, trace, peaks[plant] = _power_gains(plant, one, unit, request, warnings)
        played[:, index] = gains[np.arange(request.rounds) % len(gains)]
        traces.append(trace)
    shortest = min(traces, key=lambda trace: trace.count)
    if shortest.count < request.rounds and not request.repeat:
        raise InputError(
            f"{f'link {shown(shortest.link)}' if shortest.link else 'it'} has {shortest.count} "
            f"rows but the run has {request.rounds} rounds; "
            "lower run.rounds, or set channel.trace_repeat = true"
        )
    warnings = _warning_of_high_gains(peaks) + warnings[:_MOST_WARNINGS]
    return TraceReading(played.tobytes(), tuple(traces), tuple(warnings))


def _samples(
    content: bytes, path: Path, request: TraceRequest, warnings: list[str]
) -> list[Samples]:
    if other := binary_format(content):
        raise InputError(f"this is {other}, which is not read; {_FORMATS}")
    suffix = path.suffix.lower()
    if suffix == ".mat" or content.startswith(b"MATLAB 5.0 MAT"):
        wanted = split_slice(request.variable)[0]
        return array_samples(*read_mat(content, wanted), request, warnings)
    if suffix == ".npy" or content.startswith(b"\x93NUMPY"):
        values = read_npy(content)
        # Gains that a run stored were already accepted, so skip the guessing of columns.
        is_stored = path.name == TraceArray(content).file_name and not request.columns
        if is_stored and request.unit == "power" and values.shape[1:] == (len(request.plants),):
            request = request._replace(columns=tuple(range(1, values.shape[1] + 1)))
        return array_samples("", values, request, warnings)
    if request.variable is not None:
        raise InputError("only a .mat file has variables; remove channel.trace_variable")
    try:
        text = decode(content, path)
    except InputError:
        cause = "this is damaged text, or a binary format that is not read"
        raise InputError(f"{cause}; {_FORMATS}") from None
    table, request = labelled_table(text, request) or (delimited_table(text, request), request)
    return samples_of(table, request, warnings)


def _unit_of_all(samples: Sequence[Samples], request: TraceRequest) -> str:
    """The unit that the scenario or the file states. It is never guessed from the numbers."""
    given = request.unit
    is_complex = any(np.iscomplexobj(one.values) for one in samples)
    stated = {"amplitude"} if is_complex else {_stated(one, given) for one in samples}
    if len(stated - {None}) > 1:
        raise InputError(
            "its columns are in different units; convert them to one, "
            "or choose others with channel.trace_columns"
        )
    said = next(filter(None, stated), None)
    unit = given or (None if None in stated else said)
    if unit is None:
        raise InputError(
            'it does not say what its numbers are; set channel.trace_unit to "dB" (a gain), '
            '"dBm" (received power), "loss" (path loss in dB), "power" (H²) or "amplitude" (H)'
        )
    if said == "dBm" and (unit != said or request.transmit_power_w is None):
        raise InputError(f"dBm is a power, not a gain; set {_AS_RSSI} to the power that was sent")
    if said == "loss" != unit:
        raise InputError(f'it holds a loss, but channel.trace_unit is "{unit}"; set {_AS_LOSS}')
    if said not in (None, unit):
        cause = "complex values are amplitudes" if is_complex else f"its header says {said}"
        raise InputError(f'{cause}, but channel.trace_unit is "{unit}"; correct one of them')
    if unit == "dBm" and request.transmit_power_w is None:
        fix = 'set channel.trace_transmit_power, such as "14 dBm"'
        raise InputError(f"a gain is the received power less the power that was sent; {fix}")
    if unit != "dBm" and request.transmit_power_w is not None:
        fix = 'remove it, or set channel.trace_unit = "dBm"'
        raise InputError(f'channel.trace_transmit_power has no effect with "{unit}"; {fix}')
    return unit


def _stated(samples: Samples, given: str | None) -> str | None:
    # Some write a loss with the sign of a gain.
    is_loss = samples.is_loss and np.count_nonzero(samples.values > 0) > 0
    if is_loss and (samples.unit == "dB" or (samples.unit is None and given in _DECIBELS)):
        return "loss"
    if samples.unit == "dB" and given in _DECIBELS:
        return None  # loggers write dB after anything in decibels
    return samples.unit


def _power_gains(
    plant: str, samples: Samples, unit: str, request: TraceRequest, warnings: list[str]
) -> tuple[NDArray[np.float64], PlantTrace, float]:
    """The gains, what was read, and the highest gain that is no mark of a missing reading."""
    with np.errstate(all="ignore"):
        values = samples.values.astype(complex if np.iscomplexobj(samples.values) else float)
        gains = _converted(values, unit, request.transmit_power_w)
        is_gap = np.isnan(values) | (np.isinf(values) & (gains == 0))
        usable = ~is_gap & (gains >= 0) & (gains <= limits.MAX_POWER_GAIN)
    refused = ~usable if request.gaps == "refuse" else ~usable & ~is_gap
    if (marks := no_reading_marks(values, unit)).any():
        row = int((marks & refused if (marks & refused).any() else marks).argmax())
        text = (
            f"{samples.place(row)}, plant {shown(plant)}: {values[row]:g} is far from the other "
            "values, and is a common mark for no reading"
        )
        fix = 'make each such value NaN, and set channel.trace_gaps to "hold" or "outage"'
        if refused[row]:
            raise InputError(f"{text}; {fix}")
        warnings.append(f"the trace's {text}, but it is played as a gain; if it is none, {fix}")
    if refused.any():
        row = int(refused.argmax())
        raise InputError(
            f"{samples.place(row)}, plant {shown(plant)}: {values[row]:g} is no "
            f"power gain from 0 to {limits.MAX_POWER_GAIN:g} (60 dB); "
            + (GAP_FIX if is_gap[row] else _fix(gains[row], unit))
        )
    if not usable.any() and request.gaps == "hold":
        raise InputError(f"plant {shown(plant)} has only gaps, so no value to hold; fill one in")
    gains = np.maximum(np.where(is_gap, 0.0, gains), limits.SMALL)  # nothing may divide by zero
    if request.gaps == "hold":
        first = int(usable.argmax())
        gains = gains[np.maximum.accumulate(np.where(usable, np.arange(len(gains)), first))]
        if first:
            warnings.append(
                f"the trace of {shown(plant)} starts with a gap, which takes the first value, "
                f"that of {samples.place(first)}"
            )
    measured = gains[usable]
    peak = float(gains[usable & ~marks].max(initial=0.0))
    low, high = (_in_db(measured.min()), _in_db(measured.max())) if len(measured) else (None, None)
    gaps = int(is_gap.sum())
    return gains, PlantTrace(samples.column, samples.link, unit, len(gains), gaps, low, high), peak


def _converted(values: NDArray[Any], unit: str, sent_w: float | None) -> NDArray[Any]:
    if unit == "amplitude":
        return np.asarray(values.real**2 + values.imag**2)
    if unit == "power":
        return values
    decibels = -values if unit == "loss" else values
    if sent_w is not None:
        decibels = decibels - _in_db(sent_w * 1e3)
    # Not NumPy's vector power, whose last bit depends on the processor.
    return np.asarray(np.float_power(10.0, decibels / 10))


def _in_db(ratio: float) -> float:
    """Rounded, so that what was written as 14 dB comes back as exactly 14."""
    return round(10 * math.log10(ratio), 9)


def _fix(gain: float, unit: str) -> str:
    if gain < 0:
        return f'for decibels set channel.trace_unit = "dB", and for RSSI {_AS_RSSI}'
    if unit == "loss":
        return 'a loss is positive, so for a gain set channel.trace_unit = "dB"'
    return f"correct it, or for path loss set {_AS_LOSS}"


def _warning_of_high_gains(peaks: dict[str, float]) -> list[str]:
    plant = max(peaks, key=peaks.__getitem__)
    if (peak_db := _in_db(max(peaks[plant], 1.0))) == 0:
        return []
    return [
        f"the trace has gains above 0 dB, up to {peak_db:+.3g} dB for {shown(plant)}, so more "
        "power arrives than is sent. Are its numbers RSSI or path loss? For RSSI set "
        f"{_AS_RSSI}; for a loss, written as a positive number, set {_AS_LOSS}"
    ]
