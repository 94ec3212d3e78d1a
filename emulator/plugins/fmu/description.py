"""Read what an FMU says about itself, and check that this host can run it. No code is run."""

from __future__ import annotations

import functools
import io
import math
import re
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.wording import listed

_MOST_UNPACKED_BYTES = 2 << 30
_DESCRIPTION = "modelDescription.xml"
_BINARY = re.compile(r"binaries/([\w-]+)/[^/]+\.(?:so|dll|dylib)")
_EXPORT_AGAIN = "export it again as an FMI 2 or 3 co-simulation FMU"


class Variable(NamedTuple):
    name: str
    reference: int
    type: str  # as FMI spells it, such as Real, Float64 or Boolean
    causality: str
    size: int  # above 1 for an array of FMI 3
    has_start: bool  # whether it may be set before the model is initialised
    low: float
    high: float
    is_alias: bool


class Description(NamedTuple):
    version: int
    token: str
    identifier: str
    variables: Mapping[str, Variable]  # by name and by alias
    start_s: float
    tolerance: float | None
    fixed_step_s: float | None  # of a solver that takes no other
    can_rewind: bool
    is_once_per_process: bool


@functools.lru_cache(maxsize=4)
def describe(archive: bytes) -> Description:
    """Raises InputError unless this is a whole co-simulation FMU with a binary for this host."""
    try:
        import fmpy
    except ImportError:
        raise InputError("an FMU needs FMPy; pip install 'wncs-emulator[fmi]'") from None
    names = _checked_names(archive)
    try:  # exporters bend the schema in harmless ways, so it is not enforced
        model = fmpy.read_model_description(io.BytesIO(archive), validate=False)
        description = _description(model)
    except InputError:
        raise
    except Exception as error:  # FMPy raises whatever a missing part leads to
        raise InputError(f"its {_DESCRIPTION} cannot be read ({error}); {_EXPORT_AGAIN}") from None
    platform = fmpy.platform if description.version == 2 else fmpy.platform_tuple
    _check_binary(names, platform, description.identifier + fmpy.sharedLibraryExtension)
    return description


def _checked_names(archive: bytes) -> list[str]:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            names = files.namelist()
            is_too_large = sum(file.file_size for file in files.infolist()) > _MOST_UNPACKED_BYTES
            is_whole = is_too_large or files.testzip() is None
    except Exception:  # each method of compression has errors of its own
        is_whole = False
    if not is_whole:
        raise InputError("this is not a zip archive, or a damaged one; copy or export it again")
    if is_too_large:
        raise InputError(f"it unpacks to over {_MOST_UNPACKED_BYTES >> 30} GB; export less with it")
    if _DESCRIPTION not in names:
        raise InputError(f"there is no {_DESCRIPTION} at the top of the archive; {_EXPORT_AGAIN}")
    for name in names:
        if re.search(r"^/|[\\:]|(^|/)\.\.(/|$)", name):
            raise InputError(f"it holds {name!r}, a path that FMI does not allow; {_EXPORT_AGAIN}")
    return names


def _description(model: Any) -> Description:
    version, interface = int(model.fmiVersion[0]), model.coSimulation
    if version == 1:
        raise InputError(f"this is an FMU of FMI 1; {_EXPORT_AGAIN}")
    if interface is None:
        kind = "model exchange" if model.modelExchange else "scheduled execution"
        raise InputError(f"this FMU is for {kind} only, so it has no solver; {_EXPORT_AGAIN}")
    experiment = model.defaultExperiment
    start_s, tolerance, step_s = (
        _number(getattr(experiment, name, None)) for name in ("startTime", "tolerance", "stepSize")
    )
    own_step_s = None if interface.canHandleVariableCommunicationStepSize else step_s
    return Description(
        version=version,
        token=model.guid or "",
        identifier=interface.modelIdentifier or "",
        variables={
            name: _variable(name, variable)
            for variable in model.modelVariables
            for name in (variable.name, *(alias.name for alias in variable.aliases))
        },
        start_s=start_s or 0.0,
        tolerance=tolerance,
        fixed_step_s=_number(interface.fixedInternalStepSize) or own_step_s,
        can_rewind=bool(interface.canGetAndSetFMUstate),
        is_once_per_process=bool(interface.canBeInstantiatedOnlyOncePerProcess),
    )


def _variable(name: str, variable: Any) -> Variable:
    low, high = _number(variable.min), _number(variable.max)
    return Variable(
        name=name,
        reference=variable.valueReference,
        type=variable.type,
        causality=variable.causality,
        size=math.prod(variable.shape or ()),
        has_start=variable.initial in ("exact", "approx")
        and variable.variability != "constant"
        and variable.causality != "structuralParameter",
        low=-math.inf if low is None else low,
        high=math.inf if high is None else high,
        is_alias=name != variable.name,
    )


def _number(text: str | float | None) -> float | None:
    return None if text is None else float(text)


def _check_binary(names: list[str], platform: str, file: str) -> None:
    if f"binaries/{platform}/{file}" in names:
        return
    platforms = sorted({found[1] for name in names if (found := _BINARY.fullmatch(name))})
    if platform in platforms:
        raise InputError(f"its binary for {platform} is not named {file!r}; {_EXPORT_AGAIN}")
    has = f"binaries only for {listed(platforms)}" if platforms else "no binary"
    fix = f"export it for {platform}"
    if any(name.startswith("sources/") for name in names):
        fix += ", or build its sources with `fmpy compile`"
    raise InputError(f"it has {has}, and this host's platform is {platform}; {fix}")
