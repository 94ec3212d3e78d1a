"""Arrays and JSON in the compact forms that the page's scripts read."""

from __future__ import annotations

import base64
import json
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BYTES_A_NUMBER = 16 / 3

_SCRIPT_ESCAPES = str.maketrans(
    {character: f"\\u{ord(character):04x}" for character in "<>&\u2028\u2029"}
)


def pack(values: ArrayLike) -> str:
    """The upper half of each float64, rounded, in base64.

    That keeps six digits over the whole range; a float32 could not hold a state of 1e100.
    """
    bits = np.ascontiguousarray(values, "<f8").view("<u8")
    return base64.b64encode(((bits + (1 << 31)) >> 32).astype("<u4").tobytes()).decode()


def script_json(value: Any) -> str:
    """JSON in which no text can end the script element around it."""
    text = json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.translate(_SCRIPT_ESCAPES)


def json_bytes(value: Any) -> int:
    return len(script_json(value).encode(errors="replace"))


def step_for(length: int, most: float) -> int:
    """How many items go into each bin, so that there are at most `most` bins."""
    return max(1, -(-length // max(1, int(most))))
