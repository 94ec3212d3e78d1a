"""Tell whether bytecode with no recorded version is this Python's. Another's would crash it."""

from __future__ import annotations

import opcode
import sys
from collections.abc import Mapping

_RESUME_UP_TO_3_12, _RESUME_IN_3_13 = 151, 149
# Rare backward jumps in 3.11, and rare operations of another kind in 3.12.
_RENUMBERED_IN_3_12 = range(173, 177)
_ENCODED_ANEW_IN_3_12 = (
    *("BINARY_SUBSCR", "CALL", "COMPARE_OP", "FOR_ITER", "LOAD_ATTR", "LOAD_GLOBAL"),
    *("RETURN_CONST", "YIELD_VALUE"),
)


def is_native(bytecode: bytes) -> bool:
    """Whether each operation exists here, and is followed by as many cache entries as it has here.

    What passes in two versions, such as plain arithmetic in 3.11 and 3.12, means the same in both.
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


def likely_python(bytecode: bytes) -> str:
    """The version that wrote bytecode which is not native, as far as it shows."""
    if _RESUME_UP_TO_3_12 in bytecode[::2]:
        return {(3, 11): "3.12", (3, 12): "3.11"}.get(sys.version_info[:2], "3.11 or 3.12")
    return "3.13" if _RESUME_IN_3_13 in bytecode[::2] else "3.14 or later"


def _cache_entries(number: int) -> int:
    table = vars(opcode)["_inline_cache_entries"]  # by name from Python 3.13 on
    return int(table.get(opcode.opname[number], 0) if isinstance(table, Mapping) else table[number])
