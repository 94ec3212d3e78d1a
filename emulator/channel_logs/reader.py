"""Read a trace of any format into the gains that a run plays."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from wncs.emulator.channel_logs.arrays import array_samples, read_npy, split_slice
from wncs.emulator.channel_logs.delimited import delimited_table
from wncs.emulator.channel_logs.gains import power_gains, unit_of_all, warning_of_high_gains
from wncs.emulator.channel_logs.labelled import labelled_table
from wncs.emulator.channel_logs.records import Samples, TraceArray, TraceReading, TraceRequest
from wncs.emulator.channel_logs.samples import samples_of
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.mat_files import read_mat
from wncs.emulator.support.text import decode, read_bytes
from wncs.emulator.support.wording import shown

_MOST_WARNINGS = 5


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
    unit = unit_of_all(samples, request)
    played = np.empty((request.rounds, len(samples)), "<f8")
    traces = []
    for index, (plant, one) in enumerate(zip(request.plants, samples, strict=True)):
        gains, trace = power_gains(plant, one, unit, request, warnings)
        played[:, index] = gains[np.arange(request.rounds) % len(gains)]
        traces.append(trace)
    shortest = min(traces, key=lambda trace: trace.count)
    if shortest.count < request.rounds and not request.repeat:
        raise InputError(
            f"{f'link {shown(shortest.link)}' if shortest.link else 'it'} has {shortest.count} "
            f"rows but the run has {request.rounds} rounds; "
            "lower run.rounds, or set channel.trace_repeat = true"
        )
    warnings = warning_of_high_gains(request.plants, traces) + warnings[:_MOST_WARNINGS]
    return TraceReading(played.tobytes(), tuple(traces), tuple(warnings))


def _samples(
    content: bytes, path: Path, request: TraceRequest, warnings: list[str]
) -> list[Samples]:
    suffix = path.suffix.lower()
    if suffix == ".mat" or content.startswith(b"MATLAB 5.0 MAT"):
        wanted = split_slice(request.variable)[0]
        return array_samples(*read_mat(content, wanted), request, warnings)
    if suffix == ".npy" or content.startswith(b"\x93NUMPY"):
        values = read_npy(content)
        # Gains that a run stored were already accepted, so skip the guessing of columns.
        is_stored = path.name == TraceArray(content).file_name and not request.columns
        if is_stored and request.unit == "power" and values.shape[1:] == (len(request.plants),):
            request = dataclasses.replace(request, columns=tuple(range(1, values.shape[1] + 1)))
        return array_samples("", values, request, warnings)
    if request.variable is not None:
        raise InputError("only a .mat file has variables; remove channel.trace_variable")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError("this is a workbook or an archive; save the table as CSV or .npy")
    text = decode(content, path)
    table, request = labelled_table(text, request) or (delimited_table(text, request), request)
    return samples_of(table, request, warnings)
