"""The one place that reads files and decodes their text."""

from __future__ import annotations

import codecs
import functools
import os
import re
import stat
import unicodedata
from pathlib import Path

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MEGABYTE

NOT_UTF8 = "the file is in a legacy code page, so its letters are ambiguous; save it as UTF-8"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMATS = {
    "a MATLAB 7.3 file": (b"MATLAB 7.3 MAT",),
    "an HDF5 file": (b"\x89HDF\r\n",),
    "a NetCDF file": (b"CDF\x01", b"CDF\x02"),
    "a Parquet file": (b"PAR1\x15",),
    "an Arrow or Feather file": (b"ARROW1\0", b"FEA1\0"),
    "an SQLite database": (b"SQLite format 3\0",),
    "a TDMS file": (b"TDSm",),
    "a ROS bag": (b"#ROSBAG V", b"\x89MCAP"),
    "a packet capture": (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"M<\xb2\xa1"),
    "a pickle": (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
    "a workbook or an archive, such as .xlsx, .npz or .zip": (b"PK\x03\x04",),
    "a workbook, such as .xls": (b"\xd0\xcf\x11\xe0",),
    "a compressed archive": (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"(\xb5/\xfd"),
    "a PDF file": (b"%PDF-",),
    "an image": (b"\x89PNG", b"\xff\xd8\xff"),
}
_UNDECODED = re.compile("[\ud800-\udfff]")
# Beside a number these bytes mean the same in every code page that people still use.
_LEGACY_SIGNS = (
    (re.compile("(?<=[0-9])\udca0"), " "),
    (re.compile("(?<=[0-9 ])[\udcb5\udce6](?=[sSwW][\"'])"), "µ"),
    (re.compile("(?<![\udc80-\udcff])\udc96(?=[0-9])"), "–"),
)
_PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−‐‑‒–—", "-") | {"μ": "u"} | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
)


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """The content of a file, or of a pipe such as the shell's `<(…)`."""
    too_large = f"{path}: the file is over the limit of {limit_bytes // MEGABYTE} MB; shorten it"
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; name a file in it")
        if status.st_size > limit_bytes:
            raise InputError(too_large)
        with open(path, "rb", opener=_open_without_waiting) as file:
            content = file.read(status.st_size or limit_bytes + 1)
    except InputError:
        raise
    except FileNotFoundError:
        escaped = not str(path).isprintable()
        fix = "write \\ in a path as /" if escaped else "check the path"
        raise InputError(f"{printable(str(path))}: no such file; {fix}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{printable(str(path))}: cannot be read ({reason})") from None
    if len(content) > limit_bytes:
        raise InputError(too_large)
    return content


def _open_without_waiting(path: str, flags: int) -> int:
    """Opening a named pipe that nobody writes to would otherwise hang."""
    if not hasattr(os, "O_NONBLOCK"):
        return os.open(path, flags)
    descriptor = os.open(path, flags | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return descriptor


def binary_format(content: bytes) -> str | None:
    """What a file is, if its first bytes show a format that nothing here reads."""
    if content[:4] == b"\n\r\r\n" and content[8:12] == b"M<+\x1a":
        return "a packet capture"
    return next((name for name, starts in _FORMATS.items() if content.startswith(starts)), None)


def decode(content: bytes, path: Path) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or a legacy code page.

    A code page is never guessed. Its bytes stay as lone surrogates, which do no harm in a comment
    or a title, and which `is_undecoded` finds wherever the letters matter.
    """
    if other := binary_format(content):
        raise InputError(f"{path}: this is {other}, not a text file; give plain text in UTF-8")
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path}: this is not whole text; save it again as UTF-8") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("ascii", "surrogateescape")
        for pattern, sign in _LEGACY_SIGNS:
            text = pattern.sub(sign, text)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def is_undecoded(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def in_ascii(text: str) -> str:
    """A number or unit with its typographic minus, micro sign, spaces and digits made ASCII."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    return text.strip()


def fold(name: str) -> str:
    """Normalise a name's letter case and Unicode form, for comparing names."""
    return unicodedata.normalize("NFC", name.strip().casefold())


@functools.lru_cache(maxsize=1024)
def key_spelling(key: object) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def printable(text: str) -> str:
    """Text that is safe to show in a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def locate(name: str, folder: Path) -> Path:
    """The absolute path of a file that a scenario in `folder` names, perhaps the Windows way."""
    path = folder / os.path.expanduser(name.strip())  # noqa: PTH111 (it keeps an unknown ~user)
    if "\\" in name and not os.path.lexists(path):
        return locate(name.replace("\\", "/"), folder)
    return path.absolute()
