"""`run.lost_slots`, by which a scenario replays the slots that a paced run lost."""

from __future__ import annotations

from pathlib import Path

from wncs.emulator.scenario import limits
from wncs.emulator.scenario.selectors import spans, spans_text
from wncs.emulator.scenario.text import decode, read_bytes
from wncs.emulator.scenario.values import SELECTOR, Kind
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import Spans

FILE_SUFFIX = ".txt"
LONGEST_IN_LINE = 2000  # characters; a longer selection is saved in a file of its own

_NONE = "none"
_HIGHEST = limits.MAX_ROUNDS * limits.MAX_SYMBOLS


def is_file_name(value: object) -> bool:
    return isinstance(value, str) and value.endswith(FILE_SUFFIX)


def lost_spans(value: object) -> Spans:
    if value is None or (isinstance(value, str) and value.strip().lower() == _NONE):
        return ()
    selected = spans(value, _HIGHEST)
    if selected is None:
        raise InputError('with every slot lost nothing is sent; give slots, such as "3,10-12"')
    return selected


def lost_slots_text(lost: Spans) -> str:
    return spans_text(lost) or _NONE


def _read(value: object) -> str:
    if is_file_name(value):
        path = Path(str(value))
        value = decode(read_bytes(path, limits.MAX_TRACE_FILE_BYTES), path)
    return lost_slots_text(lost_spans(value))


LOST_SLOTS = Kind(_read, SELECTOR.schema)
