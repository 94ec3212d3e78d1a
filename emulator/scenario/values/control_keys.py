"""What `control` may hold: a table for a linear controller, a system, or a function."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from wncs.emulator.scenario.values.functions import plugin
from wncs.emulator.scenario.values.kinds import FLAG, PLANT_TIME, Kind
from wncs.emulator.scenario.values.matrices import POLYNOMIAL, array
from wncs.emulator.scenario.values.systems import (
    TIMELESS,
    is_system,
    is_timeless,
    parts_of,
    timing_of,
)
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import key_spelling
from wncs.emulator.support.wording import either, shown
from wncs.protocol.settings import Plugin

GAIN, PID, STATE_SPACE, TRANSFER_FUNCTION = "a gain", "a PID", "a system", "a transfer function"

_MATRIX = array(limits.MAX_FACTOR)
_TIME_OR_ZERO = Kind(
    lambda v: PLANT_TIME.read("0 s" if shown(v) in ("0", "0.0") else v), PLANT_TIME.schema
)
_FUNCTION = plugin("y", "reference", "memory")
_FORMS: dict[str, dict[str, Kind]] = {
    GAIN: {"gain": _MATRIX, "reference_gain": _MATRIX},
    PID: dict.fromkeys(("kp", "ki", "kd", "setpoint_weight", "derivative_weight"), _MATRIX)
    | {"derivative_filter": _TIME_OR_ZERO, "anti_windup": FLAG},
    STATE_SPACE: dict.fromkeys("abcd", _MATRIX) | {"continuous": FLAG},
    TRANSFER_FUNCTION: {"num": POLYNOMIAL, "den": POLYNOMIAL, "continuous": FLAG},
}
_KINDS = {key: kind for keys in _FORMS.values() for key, kind in keys.items()}
_ONE_IS_NEEDED = {
    GAIN: ("gain",),
    PID: ("kp", "ki", "kd"),
    STATE_SPACE: ("a", "d"),
    TRANSFER_FUNCTION: ("num", "den"),
}
_OTHER_TERMS = {
    "ti": "the PID is in parallel form, so give ki = kp/Ti",
    "td": "the PID is in parallel form, so give kd = kp·Td",
    "n": "give the filter's time constant as derivative_filter, such as Td/N",
    "k": "use gain for state feedback, or kp for a PID",
}
_EXAMPLES = '{ gain = [1, 0.1] }, { kp = 1, ki = 0.5 }, { a, b, c, d } or "file.py:function"'


class ControlTable(dict[str, Any]):
    """The keys that were given for a linear controller."""

    def __init__(self, keys: Mapping[str, Any], form: str, dt_s: float | None = None) -> None:
        super().__init__(keys)
        self.form = form
        self.dt_s = dt_s  # of a discrete system from Python

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return ControlTable, (dict(self), self.form, self.dt_s)

    def __setitem__(self, key: str, value: object) -> NoReturn:
        raise InputError(f"a scenario is frozen; get one with another {key} from with_values")


def acts_on_error(control: ControlTable | Plugin | None) -> bool:
    """Whether its input is reference − y."""
    return isinstance(control, ControlTable) and control.form != GAIN


def with_key(control: Any, key: str, value: Any) -> dict[str, Any] | None:
    """A control, which may not have been read yet, with one key changed. None removes the key."""
    if key not in _KINDS:
        raise InputError(_unknown(key))
    if is_system(control):
        control = _from_system(control)
    if not isinstance(control, Mapping | None):
        raise InputError("this plant's control is not a table, so it has no keys; set all of it")
    keys = {key_spelling(name): each for name, each in (control or {}).items()} | {key: value}
    return {name: each for name, each in keys.items() if each is not None} or None


def _read(value: Any) -> ControlTable | Plugin:
    if isinstance(value, ControlTable):
        return value
    if isinstance(value, Mapping):
        return _from_table(value)
    if is_system(value):  # before functions, since python-control's systems can be called
        return _from_system(value)
    if isinstance(value, Plugin) or callable(value) or (isinstance(value, str) and ":" in value):
        function: Plugin = _FUNCTION.read(value)
        return function
    raise InputError(f"{shown(value)} is not a controller; write such as {_EXAMPLES}")


def _from_system(system: Any) -> ControlTable:
    continuous, dt_s = timing_of(system)
    parts = {key: part for key, part in parts_of(system).items() if np.size(part)}
    is_static = "a" not in parts and all(np.size(parts.get(key, 0)) == 1 for key in ("num", "den"))
    if is_timeless(system) and not is_static:
        raise InputError(TIMELESS)
    return _from_table(parts | {"continuous": continuous}, dt_s)


def _from_table(table: Mapping[Any, Any], dt_s: float | None = None) -> ControlTable:
    keys: dict[str, Any] = {}
    for written, value in table.items():
        key = key_spelling(written)
        if key not in _KINDS:
            raise InputError(_unknown(key))
        if key in keys:
            raise InputError(f"{key} is given twice; keep one")
        try:
            if value is not None:
                keys[key] = _KINDS[key].read(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return ControlTable(keys, _form_of(list(keys)), dt_s)


def _unknown(key: str) -> str:
    return f"{shown(key)} is no key of control; {_OTHER_TERMS.get(key) or suggestion(key, _KINDS)}"


def _form_of(keys: list[str]) -> str:
    if not keys:
        raise InputError(f"the table is empty; write such as {_EXAMPLES}")
    form = max(_FORMS, key=lambda name: len(_FORMS[name].keys() & keys))
    if strays := [key for key in keys if key not in _FORMS[form]]:
        other = next(name for name in _FORMS if strays[0] in _FORMS[name])
        raise InputError(
            f"{strays[0]} belongs to {other}, but the rest is {form}, whose keys are "
            f"{', '.join(_FORMS[form])}; keep one kind of controller"
        )
    if not any(key in keys for key in _ONE_IS_NEEDED[form]):
        raise InputError(f"{form} needs {either(_ONE_IS_NEEDED[form])}; add that")
    return form


_TABLE_SCHEMA = {
    "type": "object",
    "properties": {key: kind.schema for key, kind in _KINDS.items()},
    "additionalProperties": False,
}
CONTROL = Kind(_read, {"anyOf": [_FUNCTION.schema, _TABLE_SCHEMA]})
