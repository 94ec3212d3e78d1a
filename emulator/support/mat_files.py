"""Read one matrix from a MATLAB file, whatever else the file holds."""

from __future__ import annotations

import functools
import io
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import binary_format
from wncs.emulator.support.wording import shown

_FULL = ("double", "single", "int", "uint")
_NUMERIC = (*_FULL, "sparse", "logical")
_OBJECTS_DATA = "__function_workspace__"  # SciPy's name for the bytes that objects refer to
_FIXES = {
    ("ss", "tf", "zpk", "idss", "idtf"): "save its A, B and C, from [A, B, C] = ssdata({name})",
    ("table", "timetable"): "save its numbers, from table2array({name})",
    ("cell",): "save its numbers, from cell2mat({name})",
}


class _Variable(NamedTuple):
    kind: str  # its class in MATLAB
    shape: tuple[int, ...]
    load: Callable[[], Any]


def read_mat(content: bytes, wanted: str) -> tuple[str, NDArray[Any]]:
    """The name and the whole value of a matrix, which may be a field of a struct."""
    if other := binary_format(content):
        raise InputError(f"this is {other}, which is not read; in MATLAB, save it with -v7")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = _variables(content)
            if wanted not in variables if wanted else not _matrices(variables, _FULL):
                for name, variable in list(variables.items()):
                    if variable.kind == "struct":
                        variables |= _fields(name, variable.load())
            name = wanted or _only_matrix(variables)
            return name, _matrix(variables, name)
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(
            f"it cannot be read ({error}), so it is damaged or no binary .mat file; "
            "in MATLAB, save it again with -v7"
        ) from None


def _variables(content: bytes) -> dict[str, _Variable]:
    """Each is listed from a file of its own, since SciPy can list no file that holds an object."""
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat, whosmat

    def load(file: io.BytesIO, name: str) -> Any:
        return loadmat(file, variable_names=[name])[name]

    whole, found = io.BytesIO(content), {}
    for own_name, file in varmats_from_mat(whole) if matfile_version(whole)[0] else [("", whole)]:
        try:
            for name, shape, kind in whosmat(file):
                found[name] = _Variable(kind, shape, functools.partial(load, file, name))
        except TypeError:
            value = load(file, own_name)
            name = value["s0"].item().decode("latin1") if "s0" in value.dtype.names else own_name
            found |= _fields(name, value)
    found.pop(_OBJECTS_DATA, None)
    return found


def _fields(name: str, value: Any) -> dict[str, _Variable]:
    """The value itself, and all that it holds if it is a single struct."""
    kind = _class_of(value)
    found = {name: _Variable(kind, value.shape, lambda: value)}
    for field in value.dtype.names if kind == "struct" and value.size == 1 else ():
        found |= _fields(f"{name}.{field}", value[field].item())
    return found


def _class_of(value: Any) -> str:
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        return str(np.array(value.item()[-2], str))
    if isinstance(value, MatlabObject | MatlabFunction):
        return getattr(value, "classname", "function")
    if not isinstance(value, np.ndarray):
        return "sparse"
    return {"V": "struct", "O": "cell", "U": "char"}.get(value.dtype.kind, "double")


def _matrices(variables: dict[str, _Variable], kinds: tuple[str, ...] = _NUMERIC) -> list[str]:
    return [name for name, variable in variables.items() if variable.kind.startswith(kinds)]


def _only_matrix(variables: dict[str, _Variable]) -> str:
    """Failing that, what is likeliest to hold the numbers, so that the error can name it."""
    for kinds in (_FULL, _NUMERIC):
        names = [name for name in _matrices(variables, kinds) if max(variables[name].shape) > 1]
        if len(names) > 1:
            sizes = ", ".join(f"{n} is {shape_text(variables[n].shape)}" for n in names[:20])
            fix = f"for channel.trace_variable {suggestion('', names)}"
            raise InputError(f"it holds several matrices; {fix} ({sizes})")
        if names:
            return names[0]
    names = _matrices(variables, ("table", "timetable")) or _matrices(variables)
    if len(names) != 1:
        held = ", ".join(f"{name} ({each.kind})" for name, each in list(variables.items())[:20])
        raise InputError(
            f"it holds no numeric matrix, but {held or 'nothing'}; save the numbers as one, "
            "not in a cell or table, or name it with channel.trace_variable"
        )
    return names[0]


def _matrix(variables: dict[str, _Variable], name: str) -> NDArray[Any]:
    owner = name
    while owner and owner not in variables:
        owner = owner.rpartition(".")[0]
    if owner and not (kind := variables[owner].kind).startswith((*_NUMERIC, "struct")):
        fixes = (fix.format(name=owner) for kinds, fix in _FIXES.items() if kind in kinds)
        fix = next(fixes, "save its numbers as a matrix, or a model's A, B and C")
        raise InputError(f"{owner} is of MATLAB's class {kind}, which is not read; {fix}")
    if name not in (matrices := _matrices(variables)):
        fix = suggestion(name, matrices) if matrices else "save the numbers as one"
        raise InputError(f"it has no matrix {shown(name)}; {fix}")
    if 8 * math.prod(map(int, variables[name].shape)) > limits.MAX_TRACE_FILE_BYTES:
        limit = limits.MAX_TRACE_FILE_BYTES // limits.MEGABYTE
        raise InputError(f"{name} unpacks to over {limit} MB; save fewer rows")
    if _class_of(value := variables[name].load()) == "sparse":
        if hasattr(value, "check_format"):
            value.check_format()  # or a damaged index would write beyond the array
        value = value.toarray()
    return np.asarray(value, np.uint8 if value.dtype == bool else None)


def shape_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
