"""Load a pickled function on any version of Python, or refuse it. Foreign bytecode never runs.

A pickled function is a cloudpickle, which holds bytecode, followed by a `Provenance` as JSON.
`pickle` stops reading before that part, and files of release 1.0.0 have none.
"""

from __future__ import annotations

import hashlib
import importlib.util
import io
import json
import opcode
import pickle
import sys
import types
from collections.abc import Mapping
from typing import Any, NamedTuple

from wncs.emulator.plugins.function_source import FunctionSource
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.version import PYTHON

BYTECODE_VERSION = importlib.util.MAGIC_NUMBER.hex()

_SEPARATOR = b"\0wncs-provenance\0"
# Places among the arguments of CodeType.
_FLAGS, _BYTECODE, _QUALNAME, _FIRST_LINE, _LINE_TABLE, _CLOSURE = 5, 6, 12, 13, 14, 16
_RESUME_UP_TO_3_12, _RESUME_IN_3_13 = 151, 149
# Rare backward jumps in 3.11, and rare operations of another kind in 3.12.
_RENUMBERED_IN_3_12 = range(173, 177)
_ENCODED_ANEW_IN_3_12 = (
    *("BINARY_SUBSCR", "CALL", "COMPARE_OP", "FOR_ITER", "LOAD_ATTR", "LOAD_GLOBAL"),
    *("RETURN_CONST", "YIELD_VALUE"),
)


class OtherPythonError(InputError):
    """A pickled function needs the version of Python that pickled it."""


class Provenance(NamedTuple):
    python: str
    bytecode_version: str
    sources: dict[str, FunctionSource | None]  # of each function, by `code_key`

    def appended_to(self, pickled: bytes) -> bytes:
        return pickled + _SEPARATOR + json.dumps(self._asdict()).encode()


def code_key(qualname: str, first_line: int, bytecode: bytes, line_table: bytes) -> str:
    return f"{qualname}:{first_line}:{hashlib.sha256(bytecode + line_table).hexdigest()[:16]}"


def without_provenance(pickled: bytes) -> bytes:
    return pickled if pickled.endswith(pickle.STOP) else pickled.rsplit(_SEPARATOR, 1)[0]


def unpickle_function(pickled: bytes) -> Any:
    body = without_provenance(pickled)
    recorded = pickled[len(body) + len(_SEPARATOR) :]
    provenance = Provenance(**json.loads(recorded)) if recorded else None
    try:
        return _Unpickler(body, provenance).load()
    except OtherPythonError:
        raise
    except Exception as error:
        if provenance and provenance.bytecode_version != BYTECODE_VERSION:
            raise _refusal(provenance.python, f"it does not load ({error})") from None
        raise


class _Unpickler(pickle.Unpickler):
    def __init__(self, body: bytes, provenance: Provenance | None) -> None:
        super().__init__(io.BytesIO(body))
        self._provenance = provenance

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name == "_builtin_type":  # how cloudpickle, and numba's copy of it, names CodeType
            return lambda kind: self._code if kind == "CodeType" else found(kind)
        if name == "_unpickle__CustomPickled":  # an @njit function is a pickle within the pickle
            wrapper = super().find_class(module, "_CustomPickled")
            return lambda inner: wrapper(*_Unpickler(inner, self._provenance).load())
        return found

    def _code(self, *fields: Any) -> types.CodeType | None:
        provenance, bytecode, qualname = self._provenance, fields[_BYTECODE], fields[_QUALNAME]
        if provenance is None and not _is_native(bytecode):
            raise _refusal(_likely_python(bytecode), "it holds no source")
        if provenance is None or provenance.bytecode_version == BYTECODE_VERSION:
            return types.CodeType(*fields)
        key = code_key(qualname, fields[_FIRST_LINE], bytecode, fields[_LINE_TABLE])
        if key not in provenance.sources:
            return None  # it is nested in a function, and is compiled with that
        if not (source := provenance.sources[key]):
            raise _refusal(provenance.python, f"the source of {qualname} could not be stored")
        code = FunctionSource(*source).compiled(fields[_CLOSURE], fields[_FLAGS])
        if code.co_freevars != fields[_CLOSURE]:
            raise _refusal(provenance.python, f"{qualname} compiles to another closure")
        return code.replace(co_qualname=qualname)


def _refusal(python: str, reason: str) -> OtherPythonError:
    return OtherPythonError(
        f"was pickled by Python {python}, and cannot run on Python {PYTHON}, as {reason}; "
        f'use Python {python}, or put the function in a file and write "file.py:function"'
    )


def _is_native(bytecode: bytes) -> bool:
    """Whether each operation exists here, and is followed by as many cache entries as it has here.

    Another version's bytecode would crash this one. What passes in two versions, such as plain
    arithmetic in 3.11 and 3.12, means the same in both.
    """
    operations = bytecode[::2]
    names = {number: name for name, number in opcode.opmap.items() if name != "CACHE"}
    seen, at = set(), 0
    while at < len(operations):
        if (number := operations[at]) not in names:
            return False
        caches = _cache_entries(number)
        if operations[at + 1 : at + 1 + caches] != bytes(caches):
            return False
        seen.add(number)
        at += 1 + caches
    kinds = {names[number] for number in seen}
    if sys.version_info < (3, 13) and not seen.isdisjoint(_RENUMBERED_IN_3_12):
        return not kinds.isdisjoint(_ENCODED_ANEW_IN_3_12)
    return "RESUME" in kinds


def _likely_python(bytecode: bytes) -> str:
    """The version that wrote bytecode which is not native, as far as it shows."""
    if _RESUME_UP_TO_3_12 in bytecode[::2]:
        return {(3, 11): "3.12", (3, 12): "3.11"}.get(sys.version_info[:2], "3.11 or 3.12")
    return "3.13" if _RESUME_IN_3_13 in bytecode[::2] else "3.14 or later"


def _cache_entries(number: int) -> int:
    table = vars(opcode)["_inline_cache_entries"]  # by name from Python 3.13 on
    return int(table.get(opcode.opname[number], 0) if isinstance(table, Mapping) else table[number])
