"""`wncs export`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, BinaryIO

from typer import Argument, Option

from wncs.emulator.cli.options import OverwriteOption
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import check_destination, write_whole
from wncs.emulator.terminal.console import err, plain


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="A run's folder.")],
    csv: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write the trace as CSV, with a row for each symbol and plant."
        ),
    ] = None,
    mat: Annotated[
        Path | None, Option(metavar="FILE", help="Write the trace for MATLAB, Octave or SciPy.")
    ] = None,
    perfetto: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write a zmq or shm run's timeline for the Perfetto viewer."),
    ] = None,
    timing: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write a paced run's wall times as CSV, with a row for each slot."
        ),
    ] = None,
    pcap: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the radio's packets as pcapng, for Wireshark."),
    ] = None,
    plant: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Limit --pcap to this plant. Repeat it for several."),
    ] = None,
    rounds: Annotated[
        str | None,
        Option(metavar="LIST", help="Limit --pcap to these rounds, such as 3, 2-5, 5- or 1,3-4."),
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a run's trace, timing, timeline or packets for other tools, in one format or several.

    Examples:
        wncs export first --csv first.csv
        wncs export first --mat first.mat --perfetto timeline.json
        wncs export real-time --timing slots.csv
        wncs export first --pcap air.pcapng --plant plant-1 --rounds 2-5
    """
    from wncs.emulator.exports.air import Air
    from wncs.emulator.exports.csv_timing import write_timing
    from wncs.emulator.exports.csv_trace import write_csv
    from wncs.emulator.exports.matlab import check_mat, write_mat
    from wncs.emulator.exports.pcapng import write_pcapng
    from wncs.emulator.exports.perfetto import read_timeline, write_perfetto
    from wncs.emulator.results.recovery import load_run

    result = load_run(run)
    paths = [path for path in (csv, mat, perfetto, timing, pcap) if path]
    _check_paths(paths, result.folder or run, overwrite)
    if (plant or rounds) and paths != [pcap]:
        raise InputError("--plant and --rounds limit only --pcap; export the other formats apart")
    if (csv or mat) and not result.has_trace:
        raise InputError(f"{run}: this run has no trace; run it again with --set run.trace=true")
    writers: dict[Path, Callable[[BinaryIO], None]] = {}
    if mat:
        check_mat(result)
        writers[mat] = partial(write_mat, result)
    if perfetto:
        writers[perfetto] = partial(write_perfetto, read_timeline(result))
    if timing:
        writers[timing] = partial(write_timing, result._slot_times())
    air = Air(result, plant, rounds) if pcap else None
    if pcap and air:
        writers[pcap] = partial(write_pcapng, air)
    if csv:
        writers[csv] = partial(write_csv, result)

    write_whole(writers)
    if result.rounds < result._summary.planned_rounds:
        finished = f"{result.rounds:,} of its {result._summary.planned_rounds:,} rounds"
        err().print(f"warning: this run finished only {finished}")
    if air and air.missing:
        err().print(f"warning: {air.missing}")
    for path in writers:
        err().print(f"Wrote {plain(path)}")


def _check_paths(paths: list[Path], run: Path, overwrite: bool) -> None:
    from wncs.emulator.results.stores import EVENTS, SCENARIO, SETTINGS, SUMMARY, TIMELINE, TRACE

    if not paths:
        raise InputError(
            "nothing to write; give --csv FILE, --mat FILE, --perfetto FILE, --timing FILE "
            "or --pcap FILE"
        )
    records = [
        os.path.realpath(run / name)
        for name in (SUMMARY, SCENARIO, SETTINGS, EVENTS, TIMELINE, TRACE)
    ]
    targets = [Path(os.path.realpath(path)) for path in paths]
    for path, target in zip(paths, targets, strict=True):
        if str(path) == "-":
            raise InputError("-: name a file, or /dev/stdout to write to a pipe")
        if targets.count(target) > 1:
            raise InputError(f"{path}: named for two formats; give each its own file")
        if any(map(target.is_relative_to, records)):
            raise InputError(f"{path}: this is part of the run's own record; choose another name")
        check_destination(path, overwrite)
