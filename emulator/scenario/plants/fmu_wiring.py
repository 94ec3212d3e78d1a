"""Check the variables that a plant names against those that its FMU has."""

from __future__ import annotations

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from wncs.emulator.plugins.fmu.description import Description, Variable, describe
from wncs.emulator.scenario.problems import ModelError
from wncs.emulator.scenario.tables import Plant
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.wording import counted, listed, quantity, shown
from wncs.protocol.choices import Sense
from wncs.protocol.settings import MAX_INPUTS, MAX_STATES, Fmu, ParameterValue, PlantSettings

_REALS = ("Real", "Float32", "Float64")
_CAUSALITIES = {"inputs": ("input",), "outputs": ("output", "local")}
_MOST = {"inputs": MAX_INPUTS, "outputs": MAX_STATES}
_WHOLE = re.compile(r"(U?)Int(\d+)|Integer|Enumeration")


def wired(plant: Plant, step_s: float) -> Fmu | None:
    """The plant's FMU, if it has one. Raises ModelError with all that does not fit."""
    if (file := plant.fmu) is None:
        for key in ("inputs", "outputs", "parameters"):
            if getattr(plant, key) is not None:
                fix = 'add fmu = "model.fmu", or remove this key'
                raise ModelError((key, f"this names the variables of an FMU; {fix}"))
        return None
    if plant.external:
        raise ModelError(("external", "fmu is the plant too; keep one of the two"))
    description, flaws = describe(file.archive), []
    names: dict[str, tuple[str, ...]] = {}
    for key, given in (("inputs", plant.inputs), ("outputs", plant.outputs)):
        try:
            names[key] = _signals(description, key, given)
        except InputError as error:
            flaws.append((key, str(error)))
    values = []
    for name, value in (plant.parameters or {}).items():
        try:
            values.append((name, _parameter(description, name, value)))
        except InputError as error:
            flaws.append(("parameters", str(error)))
    if flaws:
        raise ModelError(*flaws)
    inputs, outputs = names["inputs"], names["outputs"]
    return Fmu(file.path, file.digest, inputs, outputs, tuple(values), step_s, file.archive)


def widths(fmu: Fmu) -> tuple[int, int]:
    """How many numbers the FMU sends and takes in each sample."""
    variables = describe(fmu.archive).variables
    sent, taken = (sum(variables[n].size for n in names) for names in (fmu.outputs, fmu.inputs))
    return sent, taken


def check_widths(fmu: Fmu, model: PlantSettings) -> None:
    (sent, taken), flaws = widths(fmu), []
    if taken != model.inputs:
        cause = f"the model has {counted(model.inputs, 'input')}, and the FMU takes {taken}"
        fix = "name a variable for each column of b"
        flaws.append(("inputs", f"{cause} ({listed(fmu.inputs)}); {fix}"))
    if sent != model.sensed:
        noun = "output" if model.sense == Sense.OUTPUT else "state"
        cause = f"the model senses {counted(model.sensed, noun)}, and the FMU sends {sent}"
        fix = f"name a variable for each {noun}" + ("" if model.c else ", or add c")
        flaws.append(("outputs", f"{cause} ({listed(fmu.outputs)}); {fix}"))
    if flaws:
        raise ModelError(*flaws)


def step_warnings(fmu: Fmu) -> list[str]:
    own_s = describe(fmu.archive).fixed_step_s
    if not own_s or math.isclose(steps := fmu.step_s / own_s, round(steps), rel_tol=1e-6):
        return []
    return [
        f"its FMU takes fixed steps of {quantity(own_s, 's')}, but it is sampled every "
        f"{quantity(fmu.step_s, 's')}; make sample_time a whole multiple of that step"
    ]


def suspected_step_warnings(plants: Sequence[PlantSettings]) -> Iterator[str]:
    """For a design alone. A run sees whether the samples do repeat."""
    names = defaultdict(list)
    for plant in plants:
        if (fmu := plant.fmu) and (own_s := describe(fmu.archive).suspected_step_s(fmu.step_s)):
            names[quantity(own_s, "s"), quantity(fmu.step_s, "s")].append(plant.name)
    for (own, sample), alike in names.items():
        yield (
            f"{listed(alike)}: the FMU's default stepSize is {own}, but it is sampled every "
            f"{sample}. If it takes no shorter steps, samples repeat, which a run reports; make "
            "sample_time a whole multiple of that step"
        )


def _signals(description: Description, key: str, given: Sequence[str] | None) -> tuple[str, ...]:
    causalities, variables = _CAUSALITIES[key], description.variables.values()
    reals = [each for each in variables if each.type in _REALS and not each.is_alias]
    usual = [each.name for each in reals if each.causality == causalities[0]]
    if not (names := tuple(given or usual)):
        raise InputError(f"the FMU has no real {causalities[0]}; export it with one")
    for name in names:
        variable = _variable(description, name, usual)
        if variable.causality not in causalities:
            cause = f"{shown(name)} has the causality {variable.causality}, not {causalities[0]}"
            raise InputError(f"{cause}; {_fix('', usual)}")
        if variable.type not in _REALS:
            cause = f"{shown(name)} has the type {variable.type}, and a plant's {key} are real"
            raise InputError(f"{cause}; {_fix('', usual)}")
    references = [description.variables[name].reference for name in names]
    twice = [name for name, r in zip(names, references, strict=True) if references.count(r) > 1]
    if twice and key == "inputs":
        raise InputError(f"{listed(twice)} are names of one variable; keep one")
    if not 0 < (size := sum(description.variables[name].size for name in names)) <= _MOST[key]:
        cause = f"these are {counted(size, 'number')}, and a plant takes 1 to {_MOST[key]}"
        raise InputError(f"{cause}; name only those of the loop")
    return names


def _variable(description: Description, name: str, fitting: list[str]) -> Variable:
    if name in description.variables:
        return description.variables[name]
    # A model may have thousands of variables, and its names start with those of their components.
    within = [other for other in description.variables if other.endswith(f".{name}")]
    alike = difflib.get_close_matches(name, fitting, 1) or within
    alike = alike or difflib.get_close_matches(name, description.variables, 1, cutoff=0.8)
    fix = f"did you mean {shown(alike[0])}?" if alike else _fix(name, fitting)
    raise InputError(f"the FMU has no variable {shown(name)}; {fix}")


def _fix(name: str, fitting: list[str]) -> str:
    return suggestion(name, fitting) if fitting else "it has none that would do"


def _parameter(
    description: Description, name: str, given: ParameterValue | tuple[ParameterValue, ...]
) -> tuple[ParameterValue, ...]:
    fitting = [each.name for each in description.variables.values() if each.has_start]
    variable = _variable(description, name, fitting)
    if not variable.has_start:
        cause = f"{shown(name)} has the causality {variable.causality}, with no start value to set"
        raise InputError(f"{cause}; {_fix('', fitting)}")
    values = given if isinstance(given, tuple) else (given,) * variable.size
    if len(values) != variable.size:
        cause = f"{shown(name)} holds {counted(variable.size, 'value')}, not {len(values)}"
        raise InputError(f"{cause}; give that many")
    return tuple(_typed(variable, value) for value in values)


def _typed(variable: Variable, value: ParameterValue) -> ParameterValue:
    cause = f"{shown(variable.name)} has the type {variable.type}"
    if variable.type in ("Boolean", "String"):
        kind, fix = (bool, "true or false") if variable.type == "Boolean" else (str, "text")
        if not isinstance(value, kind):
            raise InputError(f"{cause}, and {shown(value)} does not; give {fix}")
        return value
    low, high = max(variable.low, -1e308), min(variable.high, 1e308)
    if whole := _WHOLE.fullmatch(variable.type):
        span = 2 ** int(whole[2] or 32)
        least = 0 if whole[1] else -span // 2
        low, high = max(low, least), min(high, least + span - 1)
    elif variable.type not in _REALS:
        raise InputError(f"{cause}, which a scenario cannot set; leave it out")
    if isinstance(value, bool | str) or (whole and value % 1):
        fix = "a whole number" if whole else "a number"
        raise InputError(f"{cause}, and {shown(value)} does not; give {fix}")
    if not low <= value <= high:
        cause = f"{shown(value)} is out of range for {shown(variable.name)}"
        raise InputError(f"{cause}; use {low:g} to {high:g}")
    return int(value) if whole else float(value)
