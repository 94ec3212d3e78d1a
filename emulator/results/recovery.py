"""Open a run's folder, after recording the rounds that a killed run left in its journal."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import BinaryIO

from wncs.emulator.results.event_lines import DAMAGE, typed_event
from wncs.emulator.results.events import RoundEnded, RoundEvent, RunEnded
from wncs.emulator.results.folders import lock
from wncs.emulator.results.headers import size_of_rounds
from wncs.emulator.results.journal import INDEX, Journal
from wncs.emulator.results.layout import signal_names, widths
from wncs.emulator.results.recorder import RoundRecorder
from wncs.emulator.results.result import RunResult, read_run, run_folder
from wncs.emulator.results.slot_times import SLOT_TIMES
from wncs.emulator.results.stored_settings import read_settings
from wncs.emulator.results.stores import EVENTS, HEADERS, RAW, SCENARIO, FolderStore, signal_path
from wncs.emulator.scenario import Scenario
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.timing.figures import TimingFigures


def load_run(folder: str | os.PathLike[str]) -> RunResult:
    """Open a run's folder. If the run was killed or is still going, return its finished rounds.

    The trace is memory-mapped, so it may be larger than memory. A folder that is missing or
    damaged raises InputError. Rounds that a killed run had played but not recorded are recorded
    now, in the folder, or in a temporary copy if the folder cannot be written.

    >>> from wncs.emulator import load_run, run
    >>> recorded = run(engine="local", out="first")
    >>> load_run("first").digest == recorded.digest
    True
    """
    folder = run_folder(folder)
    if not (folder / RAW / INDEX).exists():
        return read_run(folder)
    try:
        if os.access(folder, os.W_OK) and os.access(folder / EVENTS, os.W_OK):
            recover(folder)
            return read_run(folder)
        return _recovered_copy(folder)
    except OSError as error:
        problem = f"{error.strerror}; mend that and open the run again"
    except (*DAMAGE, LookupError, StopIteration):
        problem = "they are damaged, or of a later release; open the run with that release"
    result = read_run(folder)
    text = f"{folder / RAW} may hold more rounds, which could not be recorded: {problem}"
    result.summary["warnings"].append(text)
    result._summary.warnings.append(text)
    return result


def with_slots_that_a_killed_run_lost(source: object, scenario: Scenario) -> Scenario:
    """A run writes them into its scenario.toml as it ends, so a killed run never did."""
    if scenario.run.late_slots != "lost" or not isinstance(source, str | os.PathLike):
        return scenario
    path = Path(source)
    if path.name != SCENARIO or scenario.run.lost_slots or not (path.parent / EVENTS).is_file():
        return scenario
    return load_run(path.parent)._with_lost_slots(scenario)


def recover(folder: Path) -> None:
    """Record the journal's whole rounds, unless the run still lives. This too may be killed."""
    import fcntl

    with contextlib.ExitStack() as resources:
        with contextlib.suppress(FileNotFoundError):
            resources.callback(os.close, raw := os.open(folder / RAW, os.O_RDONLY))
            fcntl.flock(raw, fcntl.LOCK_EX)  # another reader may be at it
        if not (folder / RAW / INDEX).exists():
            return
        events = resources.enter_context((folder / EVENTS).open("r+b", buffering=0))
        if not lock(events):
            return
        journal = resources.enter_context(contextlib.closing(Journal.left_in(folder)))
        if not (settings := read_settings(folder)):
            raise LookupError("the run's settings")
        rounds, ending = _cut_after_last_round(folder, events)
        store = resources.enter_context(contextlib.closing(FolderStore(folder, events)))
        columns = {name: sum(widths(name, settings.plants)) for name in signal_names(settings)}
        for name, count in (columns | {SLOT_TIMES: 2}).items() if settings.run.trace else ():
            store.resume_signal(name, rounds * settings.run.symbols * count)
        if settings.run.trace:
            store.resume_signal(HEADERS, size_of_rounds(signal_path(folder, HEADERS), rounds))
        store.commit()
        recorder, figures = RoundRecorder(settings, store, None, Interrupts()), TimingFigures()
        recorder.resume()
        try:
            while collector := journal.read_on(recorder):
                collector.record(recorder, figures)
        finally:
            recorder.discard_round()
            if ending:
                recorder.note(ending)
        journal.remove()


def _cut_after_last_round(folder: Path, events: BinaryIO) -> tuple[int, RunEnded | None]:
    """Drop what follows the last whole round or note. Returns the rounds, and how the run ended."""
    rounds = end = read = 0
    ending = None
    with (folder / EVENTS).open("rb") as lines:
        for line in lines:
            read += len(line)
            event = typed_event(line) if line.endswith(b"\n") else None
            rounds += isinstance(event, RoundEnded)
            if isinstance(event, RunEnded):
                ending = event
            elif event and (isinstance(event, RoundEnded) or not isinstance(event, RoundEvent)):
                end = read
    events.truncate(events.seek(end))
    return rounds, ending


def _recovered_copy(folder: Path) -> RunResult:
    copy = Path(tempfile.mkdtemp(prefix="wncs-run-"))
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, copy, ignore_errors=True)
        for path in sorted(folder.rglob("*")):  # without their modes, which forbid writing
            own = copy / path.relative_to(folder)
            if path.is_dir():
                own.mkdir()
            else:
                shutil.copyfile(path, own)
        recover(copy)
        result = read_run(copy)
        result.folder = folder
        weakref.finalize(result._store, cleanup.pop_all().close)
    return result
