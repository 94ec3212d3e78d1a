"""A sweep's folder, and the record of its finished runs from which it resumes."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wncs.emulator.studies.plan import Plan
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.version import PYTHON, __version__

JOURNAL, TRACES = "journal.sqlite", "traces"
POINTS_CSV, RUNS_CSV, PLOT = "sweep.csv", "runs.csv", "sweep.png"
_FOLDER_FIX = "choose another --out, or add --overwrite to start again"

Record = dict[str, Any]
"""Either `error` alone, or a run's `digest`, `passed`, `warnings` and `plants`."""


class Journal:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def add(self, number: int, record: Record) -> None:
        row = (number, "error" in record, json.dumps(record))
        self._database.execute("REPLACE INTO runs VALUES (?, ?, ?)", row)

    def finished(self) -> set[int]:
        """The runs that need not be made again. A failed one is not among them."""
        return {
            row[0] for row in self._database.execute("SELECT number FROM runs WHERE NOT failed")
        }

    def read(self, number: int) -> Record | None:
        row = self._database.execute(
            "SELECT record FROM runs WHERE number = ?", [number]
        ).fetchone()
        return json.loads(row[0]) if row else None


@contextlib.contextmanager
def open_journal(folder: Path | None, plan: Plan, overwrite: bool) -> Iterator[Journal]:
    """The journal of this very sweep, locked against others. With no folder it is in memory."""
    with contextlib.ExitStack() as stack:
        try:
            database = stack.enter_context(contextlib.closing(_connect(folder, overwrite)))
            _claim(database, folder, plan, overwrite)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                fix = "wait for it, or choose another --out"
                raise InputError(f"{folder}: another sweep is running here; {fix}") from None
            raise InputError(f"{folder}: cannot use {JOURNAL} ({error}); {_FOLDER_FIX}") from None
        except OSError as error:
            fix = "choose another --out"
            raise InputError(f"{folder}: cannot be written ({error.strerror}); {fix}") from None
        try:
            yield Journal(database)
        except sqlite3.Error as error:
            fix = "free some space and run the same sweep again"
            raise RunError(f"{folder}: cannot save a result ({error}); {fix}") from None


def _connect(folder: Path | None, overwrite: bool) -> sqlite3.Connection:
    if folder is None:
        return sqlite3.connect(":memory:", isolation_level=None)
    folder.mkdir(parents=True, exist_ok=True)
    if not overwrite and not (folder / JOURNAL).exists():
        for name in (POINTS_CSV, RUNS_CSV, PLOT, TRACES):
            if os.path.lexists(folder / name):
                raise InputError(f"{folder / name} exists, but not from this sweep; {_FOLDER_FIX}")
    database = sqlite3.connect(folder / JOURNAL, timeout=0.2, isolation_level=None)
    try:
        # The lock then lasts until the connection closes, or its process dies.
        database.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
            "PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE; COMMIT;"
        )
    except sqlite3.Error as error:
        database.close()
        is_damaged = error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
        if not (overwrite and is_damaged):
            raise
        (folder / JOURNAL).unlink()
        return _connect(folder, overwrite)
    return database


def _claim(database: sqlite3.Connection, folder: Path | None, plan: Plan, overwrite: bool) -> None:
    database.executescript(
        "CREATE TABLE IF NOT EXISTS sweep (aspect TEXT PRIMARY KEY, value TEXT);"
        "CREATE TABLE IF NOT EXISTS runs (number INTEGER PRIMARY KEY, failed INTEGER, record TEXT);"
    )
    ours = {aspect: json.dumps(value) for aspect, value in plan.identity.items()}
    theirs = dict(database.execute("SELECT aspect, value FROM sweep"))
    if overwrite and folder:
        for name in (POINTS_CSV, RUNS_CSV, PLOT):
            (folder / name).unlink(missing_ok=True)
        if theirs.get("choice of tracing") == "true" and (folder / TRACES).exists():
            shutil.rmtree(folder / TRACES)
    elif theirs:
        if aspect := next((name for name in ours if ours[name] != theirs.get(name)), None):
            problem = f"{folder} holds a sweep that differs in its {aspect}"
            python = theirs.get("Python", "not recorded")
            if aspect == "scenario" and plan.has_pickled_functions and python != PYTHON:
                problem += (
                    f". A function given from Python resumes only on the same version ({python}), "
                    f"and this is {PYTHON}"
                )
            raise InputError(f"{problem}; {_FOLDER_FIX}")
        return
    with database:
        database.execute("BEGIN")
        database.execute("DELETE FROM runs")
        # Recorded but not compared, since a later release gives the same results.
        begun_by = {"version": json.dumps(__version__), "Python": PYTHON}
        database.executemany("REPLACE INTO sweep VALUES (?, ?)", (ours | begun_by).items())
