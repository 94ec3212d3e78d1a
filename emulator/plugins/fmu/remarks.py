"""What an FMU does in a round that fails no run, but that its user should be told."""

from __future__ import annotations

from wncs.emulator.plugins.fmu.description import Description
from wncs.emulator.support.wording import quantity
from wncs.plant.role import Remark
from wncs.protocol.settings import Fmu

_LEAST_REPEATS = 3
_LOGGED = "warnings that the FMU logged"
_OUT_OF_RANGE = "inputs beyond the range that the FMU declares, which input_limit can prevent"
_FAILED_END = "failures of the FMU as its instance was ended, which change no result"


class Remarks:
    def __init__(self, fmu: Fmu, description: Description) -> None:
        inputs = (description.variables[name] for name in fmu.inputs)
        elements = [variable for variable in inputs for _ in range(variable.size)]
        self._limited = [(at, each) for at, each in enumerate(elements) if each.has_range]
        self._remarks: dict[str, Remark] = {}
        self._suspected_step_s = description.suspected_step_s(fmu.step_s)
        self._step_s = fmu.step_s
        self._outputs: list[_Changes] = []

    def see_log(self, time_s: float, count: int, texts: list[str]) -> None:
        self._add(_LOGGED, count, [f"{text!r} at t = {time_s:.9g} s" for text in texts])

    def see_failed_end(self, how: str) -> None:
        self._add(_FAILED_END, 1, [how])

    def see_step(self, time_s: float, u: list[float], y: list[float]) -> None:
        for at, variable in self._limited:
            if not variable.low <= u[at] <= variable.high:
                given = f"{variable.name} = {u[at]:.6g} at t = {time_s:.9g} s"
                self._add(_OUT_OF_RANGE, 1, [f"{given} ({variable.low:g} to {variable.high:g})"])
        if step_s := self._suspected_step_s:
            self._outputs = self._outputs or [_Changes(each, self._step_s / step_s) for each in y]
            for changes, value in zip(self._outputs, y, strict=True):
                changes.see(value)

    def take(self) -> list[Remark]:
        """Those since the last call."""
        if repeats := max((each.repeats_between_steps for each in self._outputs), default=0):
            step = quantity(self._suspected_step_s, "s")
            subject = (
                f"samples that only repeat the last, as the FMU advances in steps of {step}, its "
                "default stepSize, of which sample_time should be a whole multiple"
            )
            self._add(subject, repeats, [])
        taken, self._remarks, self._outputs = list(self._remarks.values()), {}, []
        return taken

    def _add(self, subject: str, count: int, examples: list[str]) -> None:
        self._remarks.setdefault(subject, Remark(subject)).add(count, examples)


class _Changes:
    """Whether an output changes at `rate` a sample, and never faster than that for long."""

    _BURST = 2.0  # rounding may put two of the FMU's own steps close together

    def __init__(self, value: float, rate: float) -> None:
        self._value, self._rate = value, rate
        self._samples = self._changes = 0
        self._allowance, self._is_faster = self._BURST, False

    def see(self, value: float) -> None:
        has_changed, self._value = value != self._value, value
        self._samples += 1
        self._changes += has_changed
        self._allowance = min(self._BURST, self._allowance + self._rate) - has_changed
        self._is_faster |= self._allowance < -1e-6

    @property
    def repeats_between_steps(self) -> int:
        repeats = self._samples - self._changes
        is_stepped = not self._is_faster and self._changes >= self._rate * self._samples / 2
        return repeats if is_stepped and min(repeats, self._changes) >= _LEAST_REPEATS else 0
