"""Read what an FMU says about itself, and check that this host can run it. No code is run."""

from __future__ import annotations

import functools
import io
import math
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_FMU_UNPACKED_BYTES, MAX_FMU_XML_BYTES, MEGABYTE
from wncs.emulator.support.wording import listed

_DESCRIPTION = "modelDescription.xml"
_PARSED = (_DESCRIPTION, "sources/buildDescription.xml")
_LIBRARY = re.compile(r".*\.(so(\.\d+)*|dll|dylib)")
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

    @property
    def has_range(self) -> bool:
        return self.low > -math.inf or self.high < math.inf


class Description(NamedTuple):
    version: int
    token: str
    library: str  # its path in the archive
    libraries: tuple[str, ...]  # that one, and all that are bundled with it
    formatter: str  # FMPy's library that fills in the % placeholders of FMI 2's messages
    variables: Mapping[str, Variable]  # by name and by alias
    start_s: float
    tolerance: float | None
    fixed_step_s: float | None  # of a solver that takes no other
    default_step_s: float | None
    can_rewind: bool

    def suspected_step_s(self, sample_s: float) -> float | None:
        """The default step, if longer than a sample. Many take no other, and do not say so."""
        is_longer = (self.default_step_s or 0.0) > sample_s * (1 + 1e-6)
        return self.default_step_s if is_longer and not self.fixed_step_s else None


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
        description = _description(model, fmpy, names)
    except InputError:
        raise
    except Exception as error:  # FMPy raises whatever a missing part leads to
        cause = str(error) or type(error).__name__
        raise InputError(f"its {_DESCRIPTION} cannot be read ({cause}); {_EXPORT_AGAIN}") from None
    return description


def _checked_names(archive: bytes) -> list[str]:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            names = files.namelist()
            excess = _excess(files.infolist())
            is_whole = excess or files.testzip() is None
    except Exception:  # each method of compression has errors of its own
        is_whole = False
    if not is_whole:
        raise InputError("this is not a zip archive, or a damaged one; copy or export it again")
    if excess:
        raise InputError(excess)
    if _DESCRIPTION not in names:
        raise InputError(f"there is no {_DESCRIPTION} at the top of the archive; {_EXPORT_AGAIN}")
    for name in names:
        if re.search(r"^/|[\\:]|(^|/)\.\.(/|$)", name):
            raise InputError(f"it holds {name!r}, a path that FMI does not allow; {_EXPORT_AGAIN}")
    return names


def _excess(files: list[zipfile.ZipInfo]) -> str | None:
    """What is too large. Reading XML takes some 30 times its size in memory."""
    if sum(file.file_size for file in files) > MAX_FMU_UNPACKED_BYTES:
        return f"it unpacks to over {MAX_FMU_UNPACKED_BYTES >> 30} GB; export less with it"
    for file in files:
        if file.filename in _PARSED and file.file_size > MAX_FMU_XML_BYTES:
            return (
                f"its {file.filename} has {math.ceil(file.file_size / MEGABYTE)} MB, and the limit "
                f"is {MAX_FMU_XML_BYTES // MEGABYTE} MB; export it without its internal variables"
            )
    return None


def _description(model: Any, fmpy: Any, names: list[str]) -> Description:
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
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    suffix = fmpy.sharedLibraryExtension
    return Description(
        version=version,
        token=model.guid or "",
        library=_binary(names, platform, (interface.modelIdentifier or "") + suffix),
        libraries=tuple(filter(_LIBRARY.fullmatch, names)),
        formatter=str(
            Path(fmpy.__file__).with_name("logging") / fmpy.platform / f"logging{suffix}"
        ),
        variables={each.name: _variable(each) for each in model.modelVariables},
        start_s=start_s or 0.0,
        tolerance=tolerance,
        fixed_step_s=_number(interface.fixedInternalStepSize) or own_step_s,
        default_step_s=step_s,
        can_rewind=bool(interface.canGetAndSetFMUstate),
    )


def _variable(variable: Any) -> Variable:
    declared = variable.declaredType if variable.causality == "input" else None
    low, high = (
        _number(getattr(variable, end) or getattr(declared, end, None)) for end in ("min", "max")
    )
    return Variable(
        name=variable.name,
        reference=variable.valueReference,
        type=variable.type,
        causality=variable.causality,
        size=math.prod(variable.shape or ()),
        has_start=variable.initial in ("exact", "approx")
        and variable.variability != "constant"
        and variable.causality != "structuralParameter",
        low=-math.inf if low is None else low,
        high=math.inf if high is None else high,
        is_alias=variable.alias is not None,
    )


def _number(text: str | float | None) -> float | None:
    return None if text is None else float(text)


def _binary(names: list[str], platform: str, file: str) -> str:
    if (path := f"binaries/{platform}/{file}") in names:
        return path
    platforms = sorted({found[1] for name in names if (found := _BINARY.fullmatch(name))})
    if platform in platforms:
        raise InputError(f"its binary for {platform} is not named {file!r}; {_EXPORT_AGAIN}")
    has = f"binaries only for {listed(platforms)}" if platforms else "no binary"
    fix = f"export it for {platform}"
    if any(name.startswith("sources/") for name in names):
        fix += ", or build its sources with `fmpy compile`"
    raise InputError(f"it has {has}, and this host's platform is {platform}; {fix}")
