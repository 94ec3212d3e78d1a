"""An FMU's files on disk, which are removed however the process that uses them ends."""

from __future__ import annotations

import contextlib
import io
import subprocess
import sys
import tempfile
import weakref
import zipfile
from pathlib import Path

# A killed or crashed process cleans nothing up, but its pipes do close.
_CLEANER = "import shutil, sys; sys.stdin.buffer.read(1); shutil.rmtree(sys.argv[1], True)"


class Unpacked:
    """The files last as long as this object, which the plants of one process share."""

    def __init__(self, archive: bytes) -> None:
        self._archive = archive
        self._root = Path(tempfile.mkdtemp(prefix="wncs-fmu-")).absolute()
        self._copies = 0
        try:
            cleaner = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _CLEANER, self._root],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # out of reach of what ends the run's process group
            )
        except OSError:
            self._root.rmdir()
            raise
        weakref.finalize(self, _clean, cleaner)

    def folder(self, is_shared: bool) -> Path:
        """A library that is loaded from a folder of its own has global variables of its own."""
        self._copies += not is_shared
        folder = self._root / ("shared" if is_shared else str(self._copies))
        if not folder.exists():
            with zipfile.ZipFile(io.BytesIO(self._archive)) as files:
                for file in files.infolist():
                    path = Path(files.extract(file, folder))
                    path.chmod(0o700)  # some FMUs start a program from among their resources
        return folder


_in_use: weakref.WeakValueDictionary[bytes, Unpacked] = weakref.WeakValueDictionary()


def unpacked(archive: bytes) -> Unpacked:
    return _in_use.get(archive) or _in_use.setdefault(archive, Unpacked(archive))


def _clean(cleaner: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):
        cleaner.communicate(b"\n")
