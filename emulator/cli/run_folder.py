"""The folder of a `wncs run` that names none."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from wncs.emulator.support.errors import InputError

_RUNS = Path("runs")


@contextmanager
def run_folder(chosen: Path | None) -> Iterator[Path]:
    """Yield the user's folder, or a new one under ./runs that is removed if it stays empty."""
    if chosen is not None:
        yield chosen
        return
    had_runs = _RUNS.exists()
    folder = _claim_folder()
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
            if not had_runs:
                _RUNS.rmdir()


def _claim_folder() -> Path:
    """Making a folder is atomic, so runs that start in the same second each get their own."""
    timestamp = f"{datetime.now():%Y%m%d-%H%M%S}"
    attempts = itertools.count(1)
    while True:
        attempt = next(attempts)
        folder = _RUNS / (timestamp if attempt == 1 else f"{timestamp}-{attempt}")
        try:
            folder.mkdir(parents=True)
        except OSError as error:
            if isinstance(error, FileExistsError) and _RUNS.is_dir():
                continue
            fix = "choose another place with --out"
            raise InputError(f"{folder}: cannot be made ({error.strerror}); {fix}") from None
        return folder
