import errno
import importlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from wncs.emulator import run
from wncs.emulator.runtime.compile_cache import compile_cached, fingerprint, on_first_compile
from wncs.emulator.support import numba_cache

CONSTANTS = """
import enum
import numpy as np
from numba.extending import intrinsic
GAIN, OFFSET, DEFAULT, INNER, NAME = 3, 20, 30, 40, "50"
TABLE = np.array([60])
PAIR = (70, (80,))
class Mode(enum.IntEnum):
    ON = 90
@intrinsic
def emitted(context):
    return 100
"""
KERNELS = """
import tiny_constants
from tiny_constants import DEFAULT, GAIN, INNER, NAME, PAIR, TABLE, Mode, emitted
def scale(x):
    return GAIN * x
def reads_all(x=DEFAULT):
    inner = lambda: INNER
    return tiny_constants.OFFSET, inner(), NAME, TABLE, PAIR, Mode.ON
def generates():
    return emitted()
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Returns a function that imports the tiny kernels afresh, with these constants."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    numba_cache._warn_of_no_cache.cache_clear()

    def load(constants=CONSTANTS):
        for name, source in {"tiny_constants": constants, "tiny_kernels": KERNELS}.items():
            (tmp_path / f"{name}.py").write_text(source)
            monkeypatch.delitem(sys.modules, name, raising=False)
        importlib.invalidate_caches()
        return importlib.import_module("tiny_kernels")

    return load


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Files stand where numba's folders would be, since permissions do not stop root."""
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setenv("HOME", str(tmp_path / "__pycache__"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / f"wncs-cache-{os.getuid()}"


def scaled(kernels):
    """The kernel's result for 2, and where its code came from."""
    told = []
    with on_first_compile(lambda: told.append("compiled")):
        entry = compile_cached(kernels.scale, (numba.int64,), fingerprint([kernels.scale]), {})
    return entry(2), *(told or ["cached"])


def zero_the_machine_code(data):
    """The pickle stays whole, so that numba would hand the rest to LLVM."""
    start = data.index(b"\x7fELF" if sys.platform == "linux" else b"__text") + 64
    return data[:start] + bytes(256) + data[start + 256 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: b""),
        ("nbc", zero_the_machine_code),
    ],
)
def test_a_damaged_file_is_compiled_again_once(suffix, damage, install, tmp_path):
    kernels = install()
    assert scaled(kernels) == (6, "compiled")
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [scaled(kernels), scaled(kernels)] == [(6, "compiled"), (6, "cached")]


def test_a_constant_from_another_file_is_not_stale(install):
    assert scaled(install()) == (6, "compiled")
    assert scaled(install(CONSTANTS.replace("= 3,", "= 4,"))) == (8, "compiled")
    assert scaled(install()) == (6, "cached")


@pytest.mark.parametrize("number", range(20, 101, 10))
def test_the_key_covers_each_way_to_read_a_constant(number, install):
    def key(kernels):
        return fingerprint([kernels.generates if number == 100 else kernels.reads_all])

    before = key(install())
    assert key(install()) == before
    assert key(install(CONSTANTS.replace(str(number), str(number + 1)))) != before


def test_a_read_only_install_has_a_private_cache(install, read_only, caplog):
    kernels = install()
    assert [scaled(kernels), scaled(kernels)] == [(6, "compiled"), (6, "cached")]
    assert list(read_only.rglob("*.nbc")) and read_only.stat().st_mode & 0o777 == 0o700
    assert numba.config.CACHE_DIR == "" and not caplog.text


def test_a_folder_that_others_can_write_is_not_used_and_the_user_is_told(
    install, read_only, caplog
):
    read_only.mkdir()
    read_only.chmod(0o777)
    assert scaled(install()) == (6, "compiled")
    assert not list(read_only.iterdir()) and "set NUMBA_CACHE_DIR" in caplog.text


def test_a_full_disk_does_not_stop_the_run(install, monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", refuse)
    assert scaled(install()) == (6, "compiled")
    assert "set NUMBA_CACHE_DIR" in caplog.text


def test_the_oldest_files_are_removed(install, tmp_path, monkeypatch):
    monkeypatch.setattr(numba_cache, "_KEPT_FILES", 2)
    scaled(install())
    old = set(tmp_path.rglob("*.nb[ic]"))
    for file in old:
        os.utime(file, (0, 0))
    scaled(install(CONSTANTS.replace("= 3,", "= 4,")))
    assert len(list(tmp_path.rglob("*.nb[ic]"))) == 2 and not any(map(Path.exists, old))


def test_a_run_from_the_cache_leaves_the_rest_of_the_compiler_unloaded():
    digest = run(engine="local").digest
    script = "import sys, wncs.emulator as w; print(w.run(engine='local').digest, *sys.modules)"
    printed, *modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert printed == digest
    assert "numba" in modules and "numba.np.arraymath" not in modules
