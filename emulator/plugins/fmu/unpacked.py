"""An FMU's files on disk, and the cleaner that leaves neither them nor its processes behind."""

from __future__ import annotations

import contextlib
import io
import os
import subprocess
import sys
import tempfile
import threading
import weakref
import zipfile
from pathlib import Path

# A killed or crashed process cleans nothing up, but its pipes do close. Each line is the id of a
# process that has started, or that has ended if it was named before. An empty one ends the list.
_CLEANER = """
import os, sys
running = set()
while line := sys.stdin.readline().strip():
    running ^= {int(line)}
for pid in running:
    try:
        getattr(os, "killpg", os.kill)(pid, 9)
    except OSError:
        pass
import shutil
shutil.rmtree(sys.argv[1], True)
"""


class Unpacked:
    """The instances of one process share this. The files go when the last has called `close`."""

    def __init__(self, archive: bytes) -> None:
        self._archive = archive
        self._root = Path(tempfile.mkdtemp(prefix="wncs-fmu-")).absolute()
        self._linkable: dict[str, Path] = {}
        try:
            self._cleaner = subprocess.Popen(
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
        self._clean = weakref.finalize(self, _clean, self._cleaner)
        self.users = 0

    def new_folder(self) -> Path:
        """One instance's own files. All but `resources`, where an FMU may write, are links."""
        folder = Path(tempfile.mkdtemp(dir=self._root))
        with zipfile.ZipFile(io.BytesIO(self._archive)) as files:
            for name in files.namelist():
                if not self._link(name, folder):
                    path = Path(files.extract(name, folder))
                    path.chmod(0o700)  # some FMUs start a program from among their resources
                    if not name.startswith("resources/"):
                        self._linkable[name] = path
        return folder

    def guard(self, pid: int) -> None:
        """Have this process and its group killed if ours ends before `release`."""
        assert self._cleaner.stdin
        with contextlib.suppress(OSError):
            self._cleaner.stdin.write(b"%d\n" % pid)

    release = guard

    def close(self) -> None:
        with _LOCK:
            self.users -= 1
            if not self.users:
                del _in_use[self._archive]
                self._clean()

    def _link(self, name: str, folder: Path) -> bool:
        with contextlib.suppress(KeyError, OSError):  # not every file system has links
            original = self._linkable[name]
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.link(original, folder / name)
            return True
        return False


_in_use: weakref.WeakValueDictionary[bytes, Unpacked] = weakref.WeakValueDictionary()
_LOCK = threading.Lock()


def unpacked(archive: bytes) -> Unpacked:
    with _LOCK:
        files = _in_use.get(archive) or _in_use.setdefault(archive, Unpacked(archive))
        files.users += 1
    return files


def _clean(cleaner: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError):
        cleaner.communicate(b"\n")
