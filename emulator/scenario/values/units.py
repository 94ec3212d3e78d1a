"""Numbers and quantities as people write them. Each parser gives SI units or an InputError.

An error never moves a number to another unit as it stands: it converts it, or does not repeat it.
"""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import NOT_UTF8, in_ascii, is_undecoded
from wncs.emulator.support.wording import either, shown

_QUANTITY = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d{1,4})?)"
    r"\s*(?P<unit>[a-zA-Z]*)",
    re.ASCII,
)
_COMMA_OF_EITHER_KIND = re.compile(r"[1-9]\d{0,2},\d{3}")
_LONGEST = 400

# The power of ten of each unit.
_WATTS = {"W": 0, "mW": -3, "uW": -6, "nW": -9, "pW": -12, "kW": 3}
_SECONDS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "msec": -3, "usec": -6}
_HERTZ = {"Hz": 0, "kHz": 3}
_IN_WORDS = re.compile(r"(?:(m)illi|(micro)|(n)ano|(k)ilo)?(?:(w)atts?|(s)ec(?:ond)?s?)", re.I)
_IN_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0}
_IN_SECONDS |= dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
_IN_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_IN_HERTZ = {"hz": 1.0, "hertz": 1.0, "khz": 1e3, "sps": 1.0, "ksps": 1e3, "fps": 1.0}
_BY_CASE_IN_HERTZ = {"mHz": 1e-3, "MHz": 1e6, "GHz": 1e9}


def parse_number(value: object) -> float:
    """A finite number, which may be written as text. A boolean is not one."""
    number, unit = _split(value, "1.5")
    if unit:
        raise InputError(f"{shown(value)} is not a plain number; convert it to one with no unit")
    return _finite(number, value)


def parse_share(value: object) -> float:
    """A plain number, or such as "5%"."""
    if isinstance(value, str) and in_ascii(value).endswith("%"):
        number, unit = _split(in_ascii(value)[:-1], '"5%"')
        if not unit:
            return _finite(number.scaleb(-2), value)
    return parse_number(value)


def parse_power(value: object) -> float:
    """Watts, from such as "20 dBm" or "100 mW"."""
    number, unit = _split(value, '"20 dBm"')
    if unit == "MW":
        raise InputError(f'{shown(value)} would be megawatts; write "{number} mW" for milliwatts')
    if unit.lower() in ("dbm", "dbw"):
        return _from_decibels(number - 30 if unit.lower() == "dbm" else number, value)
    if unit.lower() == "db":
        cause = f"{shown(value)} has the wrong unit, as dB is a ratio"
        raise InputError(f"{cause}; write dBm for decibels over 1 mW, or dBW for those over 1 W")
    return _scaled(number, unit, _WATTS, value, ("dBm", "mW", "W"))


def parse_ratio(value: object) -> float:
    """A power ratio, from a plain number or such as "-40 dB"."""
    number, unit = _split(value, '1e-4 or "-40 dB"')
    if unit.lower() == "db":
        return _from_decibels(number, value)
    if unit.lower() in ("dbm", "dbw"):
        cause = f"{shown(value)} is a power, not a ratio"
        fix = "subtract the power that it is relative to, such as the one sent, and write dB"
        raise InputError(f"{cause}; {fix}")
    if unit:
        raise InputError(f"{shown(value)} is not a ratio; convert it to a plain number or to dB")
    if number < 0:
        cause = "a power ratio cannot be negative, unless it is in decibels"
        raise UnitError(cause, "give a positive ratio, or a value in dB", [f"{number} dB"])
    return _finite(number, value)


def parse_decibels(value: object) -> float:
    """A power ratio that must be given in dB, because a plain number would be ambiguous."""
    number, unit = _split(value, '"3 dB"')
    if unit and unit.lower() != "db":
        raise InputError(f"{shown(value)} is not in decibels; convert it to a power ratio in dB")
    if number < 0:
        raise InputError(f"{shown(value)} cannot be negative; give its size, as 0 dB or more")
    if number and not unit:
        readings = [f"{number} dB", *[f"{10 * number.log10():.4g} dB"] * (number > 1)]
        cause = f"{shown(value)} could be decibels or a power ratio"
        raise UnitError(cause, "give it in dB", dict.fromkeys(readings))
    return _from_decibels(number, value)


def parse_duration(value: object) -> float:
    """Seconds, from such as "4 us" or "3 s"."""
    number, unit = _split(value, '"4 us"')
    if unit.lower() == "min":
        return _finite(number * 60, value)
    return _scaled(number, unit, _SECONDS, value, ("us", "ms", "s"), _as_duration)


def parse_frequency(value: object) -> float:
    """Hertz, from such as "10 Hz"."""
    number, unit = _split(value, '"10 Hz"')
    return _scaled(number, unit, _HERTZ, value, ("Hz", "kHz"), _as_frequency)


def parse_period(value: object) -> float:
    """Seconds, from a time such as "10 ms" or a rate such as "100 Hz"."""
    number, unit = _split(value, '"10 ms"')
    if unit.lower() not in map(str.lower, _HERTZ):
        return parse_duration(value)
    return 1 / parse_frequency(value) if float(number) else math.inf


def has_unit(value: object) -> bool:
    return isinstance(value, str) and in_ascii(value)[-1:].isalpha()


def _split(value: object, example: str) -> tuple[Decimal, str]:
    """Split into number and unit.

    The number is a Decimal, so that "100 mW" and "0.1 W" give the same float.
    """
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        return Decimal(repr(_finite(value, value)).removesuffix(".0")), ""
    if isinstance(value, str) and is_undecoded(value):
        raise InputError(NOT_UTF8)
    match = (
        isinstance(value, str) and len(value) < _LONGEST and _QUANTITY.fullmatch(in_ascii(value))
    )
    if not match:
        raise InputError(f"{shown(value)} is not a number; write one such as {example}")
    digits = match["digits"]
    if _COMMA_OF_EITHER_KIND.fullmatch(digits):
        readings = f"{digits.replace(',', '.')} or {digits.replace(',', '')}"
        raise InputError(f"the comma in {shown(value)} is ambiguous; write {readings}")
    return Decimal(match["sign"] + digits.replace(",", ".")), match["unit"]


def _scaled(
    number: Decimal,
    unit: str,
    exponents: Mapping[str, int],
    value: object,
    usual: tuple[str, ...],
    convert: Callable[[Decimal, str], list[str]] = lambda *_: [],
) -> float:
    if words := _IN_WORDS.fullmatch(unit):
        unit = "".join(words.groups("")).lower().replace("micro", "u")
    for name, exponent in exponents.items():
        if name.lower() == unit.lower():
            return _finite(number.scaleb(exponent), value)
    fault = "the wrong unit" if unit else "no unit"
    spellings = convert(number, unit) if unit else [f"{number:g} {name}" for name in usual]
    raise UnitError(f"{shown(value)} has {fault}", f"give it in {either(usual)}", spellings)


def _from_decibels(decibels: Decimal, value: object) -> float:
    if abs(decibels) > 3000:
        raise InputError(f"{shown(value)} is out of range; write a value nearer to 0 dB")
    return math.pow(10.0, float(decibels / 10))


def _finite(number: numbers.Real | Decimal, value: object) -> float:
    try:
        result = float(number)
    except (OverflowError, ValueError):
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{shown(value)} is not allowed; write a finite number")
    return result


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


def _as_duration(number: Decimal, unit: str) -> list[str]:
    """The same time in a known unit, or the period of a rate."""
    seconds = _seconds(number, unit) or _inverse(_hertz(number, unit))
    return [duration_text(seconds)] if 0 < seconds < math.inf else []


def duration_text(seconds: float) -> str:
    """A time as a scenario spells it, such as "10 ms" for 0.01."""
    name = next((name for name in ("s", "ms", "us") if seconds >= _IN_SECONDS[name]), "ns")
    return f"{seconds / _IN_SECONDS[name]:.12g} {name}"


def _as_frequency(number: Decimal, unit: str) -> list[str]:
    """The same frequency in hertz, or the rate of a period."""
    hertz = _hertz(number, unit) or _inverse(_seconds(number, unit))
    return [f"{hertz:.12g} Hz"] if 0 < hertz < math.inf else []


def _seconds(number: Decimal, unit: str) -> float:
    return float(number) * _IN_SECONDS.get(unit.lower(), 0.0)


def _hertz(number: Decimal, unit: str) -> float:
    return float(number) * (_BY_CASE_IN_HERTZ.get(unit) or _IN_HERTZ.get(unit.lower(), 0.0))


def _inverse(value: float) -> float:
    return 1 / value if value else 0.0


def whole_number_fix(count: float, unit_s: float, least: int = 1) -> str:
    """What to write for a time that is `count` units, and must be a whole number of them."""
    wholes = dict.fromkeys(max(least, whole(count)) for whole in (math.floor, math.ceil))
    times = either(f'"{duration_text(whole * unit_s)}"' if whole else "0" for whole in wholes)
    return f"use a whole number of them, such as {times}"
