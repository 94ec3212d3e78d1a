"""A run's timeline as Chrome trace events, which Perfetto opens."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from wncs.emulator.results.stores import TIMELINE
from wncs.emulator.support.errors import InputError

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

TraceEvent = dict[str, Any]


class Span(NamedTuple):
    """An interval on one node.

    Times are whole nanoseconds, so that rounding cannot make two neighbours overlap.
    """

    clock: str
    node: str
    name: str
    start_ns: int
    end_ns: int
    details: dict[str, int]


def read_timeline(result: RunResult) -> list[Span]:
    if result._summary.engine == "local":
        fix = "run it with --engine zmq or shm"
        raise InputError(f"--perfetto: a run on the local engine has no timeline; {fix}")
    path = result.folder / TIMELINE if result.folder else None
    try:
        spans = [_span(s) for s in json.loads(path.read_bytes())["spans"]] if path else []
    except FileNotFoundError:
        spans = []
    except (OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path}: this timeline is damaged; run the scenario again") from None
    if not spans:
        cause = "which is written when a run ends with at least one round finished"
        raise InputError(f"--perfetto: this run has no timeline, {cause}; run it again")
    return spans


def _span(fields: dict[str, Any]) -> Span:
    start_us = fields["start_us"]
    return Span(
        str(fields["clock"]),
        str(fields["node"]),
        str(fields["name"]),
        round(float(start_us) * 1000),
        round((start_us + max(fields["duration_us"], 0)) * 1000),
        {key: fields[key] for key in ("round", "symbol") if fields.get(key) is not None},
    )


def write_perfetto(spans: list[Span], file: BinaryIO) -> None:
    trace = {"displayTimeUnit": "ns", "traceEvents": list(_trace_events(spans))}
    file.write(json.dumps(trace, separators=(",", ":")).encode())


def _trace_events(spans: list[Span]) -> Iterator[TraceEvent]:
    """A process for each clock, and in it a track for each node.

    The format has one time axis, and two hosts' clocks cannot be compared. So each clock gets a
    section of the axis to itself, well apart from the others, and nothing seems simultaneous.
    """
    by_clock = defaultdict(list)
    for span in spans:
        by_clock[span.clock].append(span)
    track_ids = count(len(by_clock) + 1)
    offset_ns = 0
    for pid, group in enumerate(by_clock.values(), 1):
        title = f"clock {pid} of {len(by_clock)}: its times compare with no other clock's"
        yield _title("process_name", pid, pid, title if len(by_clock) > 1 else "wncs")
        first_ns = min(span.start_ns for span in group)
        for name, track in _tracks(group):
            tid = next(track_ids)
            yield _title("thread_name", pid, tid, name)
            for span in track:
                yield {
                    "ph": "X",
                    "pid": pid,
                    "tid": tid,
                    "name": span.name,
                    "ts": (span.start_ns - first_ns + offset_ns) / 1000,
                    "dur": (span.end_ns - span.start_ns) / 1000,
                    "args": span.details,
                }
        offset_ns += (max(span.end_ns for span in group) - first_ns) * 5 // 4 + 1000


def _title(kind: str, pid: int, tid: int, name: str) -> TraceEvent:
    return {"ph": "M", "pid": pid, "tid": tid, "name": kind, "args": {"name": name}}


def _tracks(spans: list[Span]) -> Iterator[tuple[str, list[Span]]]:
    """Spans on a track must nest. Those that overlap otherwise spill onto a further one."""
    by_node: dict[str, list[Span]] = {span.node: [] for span in spans}
    for span in sorted(spans, key=lambda span: (span.start_ns, -span.end_ns)):
        by_node[span.node].append(span)
    for node, remaining in by_node.items():
        name = node
        while remaining:
            nested, remaining = _split_nested(remaining)
            yield name, nested
            name = f"{node} (overlapping)"


def _split_nested(spans: list[Span]) -> tuple[list[Span], list[Span]]:
    nested: list[Span] = []
    spilled: list[Span] = []
    open_ends_ns: list[int] = []
    for span in spans:
        while open_ends_ns and open_ends_ns[-1] <= span.start_ns:
            open_ends_ns.pop()
        if open_ends_ns and span.end_ns > open_ends_ns[-1]:
            spilled.append(span)
        else:
            nested.append(span)
            open_ends_ns.append(span.end_ns)
    return nested, spilled
