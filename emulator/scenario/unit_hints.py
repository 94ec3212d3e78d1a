"""What to write in place of a quantity whose unit is missing or wrong.

A number is never moved to another unit as it stands: it is converted, or not repeated at all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from decimal import Decimal

from wncs.emulator.scenario.problems import either
from wncs.emulator.support.errors import InputError

_IN_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0}
_IN_SECONDS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_IN_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_IN_HERTZ = {"hz": 1.0, "hertz": 1.0, "khz": 1e3, "sps": 1.0, "ksps": 1e3, "fps": 1.0}
_BY_CASE_IN_HERTZ = {"mHz": 1e-3, "MHz": 1e6, "GHz": 1e9}


class UnitError(InputError):
    """Offers spellings of what may have been meant, or else the general `fix`."""

    def __init__(self, cause: str, fix: str = "", spellings: Iterable[str] = ()) -> None:
        self._cause, self._fix, self._spellings = cause, fix, list(spellings)
        if self._spellings:
            fix = "write " + either(f'"{spelling}"' for spelling in self._spellings)
        super().__init__(f"{cause}; {fix}")

    def offering_only(self, is_allowed: Callable[[str], bool]) -> InputError:
        """The same error, without the spellings that its key would refuse."""
        return InputError(
            str(UnitError(self._cause, self._fix, filter(is_allowed, self._spellings)))
        )


def as_duration(number: Decimal, unit: str) -> list[str]:
    """The same time in a known unit, or the period of a rate."""
    seconds = _seconds(number, unit) or _inverse(_hertz(number, unit))
    return [duration_text(seconds)] if 0 < seconds < math.inf else []


def duration_text(seconds: float) -> str:
    """A time as a scenario spells it, such as "10 ms" for 0.01."""
    name = next((name for name in ("s", "ms", "us") if seconds >= _IN_SECONDS[name]), "ns")
    return f"{seconds / _IN_SECONDS[name]:.12g} {name}"


def as_frequency(number: Decimal, unit: str) -> list[str]:
    """The same frequency in hertz, or the rate of a period."""
    hertz = _hertz(number, unit) or _inverse(_seconds(number, unit))
    return [f"{hertz:.12g} Hz"] if 0 < hertz < math.inf else []


def _seconds(number: Decimal, unit: str) -> float:
    return float(number) * _IN_SECONDS.get(unit.lower(), 0.0)


def _hertz(number: Decimal, unit: str) -> float:
    return float(number) * (_BY_CASE_IN_HERTZ.get(unit) or _IN_HERTZ.get(unit.lower(), 0.0))


def _inverse(value: float) -> float:
    return 1 / value if value else 0.0
