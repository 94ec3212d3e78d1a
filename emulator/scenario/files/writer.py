"""Write a scenario as TOML, with the files that it needs."""

from __future__ import annotations

import ast
import contextlib
import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from wncs.emulator.channel_logs.records import TraceArray
from wncs.emulator.scenario.files.document import PLUGIN_KEYS, Document, Entry, entries_of, tidy
from wncs.emulator.scenario.plants.equations import (
    DEFAULT_A,
    DEFAULT_B,
    has_model,
    has_outputs,
    is_linearised,
    is_transfer_function,
    keys_that_differ_if_given,
    sense_of,
    with_polynomials,
)
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.rules.faults import with_defaults
from wncs.emulator.scenario.tables import DEPENDENT_KEYS, LISTS, SECTIONS, TRACE_KEYS, Plant, Tables
from wncs.emulator.scenario.values.delay_file import DelayFile
from wncs.emulator.scenario.values.fmu_keys import FmuFile
from wncs.emulator.scenario.values.functions import PICKLE_SUFFIX
from wncs.emulator.scenario.values.selectors import LONGEST_IN_LINE, LOST_SLOTS_SUFFIX
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import replace_file
from wncs.protocol.settings import PlantSettings, Plugin, Settings


def save(tables: Tables, path: Path) -> None:
    """Write the keys that differ from their defaults, and refer to files where they are."""
    tables = _as_resolved(tables)
    document = tidy(tables, Problems(str(path)))
    for name, table in (SECTIONS | LISTS).items():
        defaults = {key: field.default for key, field in table.model_fields.items()}
        for entry in entries_of(document, name):
            for key in [key for key, value in entry.items() if value == defaults[key]]:
                del entry[key]
    for entry, plant in zip(document["plants"], tables.plants, strict=True):
        kept = keys_that_differ_if_given(plant) & plant.model_fields_set
        entry.update({key: getattr(plant, key) for key in kept})
    try:
        _write(tables, document, path, copy_files=False)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); check the path") from None
    except UnicodeEncodeError:
        problem = "cannot refer to a file whose path is not UTF-8"
        raise InputError(f"{path}: {problem}; save it beside that file, or rename it") from None


def save_resolved(tables: Tables, settings: Settings, path: Path) -> None:
    """Write every key that has a value, and copies of all files."""
    tables = _as_resolved(tables)
    document = tidy(
        vars(tables) | {"faults": [with_defaults(fault) for fault in tables.faults]},
        Problems(str(path)),
    )
    index = 0
    for entry, plant in zip(document["plants"], tables.plants, strict=True):
        _spell_out(entry, plant, settings.plants[index])
        index += plant.count
    if settings.channel.trace:
        # The gains that were played: the original may be huge, or have changed since it was read.
        gains = np.frombuffer(settings.channel.trace, "<f8").reshape(-1, len(settings.plants))
        for key in set(TRACE_KEYS) - {"trace_repeat"}:
            document["channel"].pop(key, None)
        document["channel"].update(trace=TraceArray.of(gains), trace_unit="power")
    _write(tables, document, path, copy_files=True)


def _as_resolved(tables: Tables) -> Tables:
    fields: dict[str, Any] = vars(tables) | {"plants": tuple(map(with_polynomials, tables.plants))}
    return Tables.model_construct(**fields)


def _spell_out(entry: Entry, plant: Plant, resolved: PlantSettings) -> None:
    if plant.count == 1:
        entry["name"] = resolved.name
    if is_linearised(plant):
        a, b = (np.reshape(row, (resolved.states, -1)).tolist() for row in (resolved.a, resolved.b))
        entry.update(a=a, b=b if resolved.inputs > 1 else resolved.b)
    elif has_model(plant) and plant.system is None and not is_transfer_function(plant):
        entry.setdefault("a", DEFAULT_A)
        entry.setdefault("b", DEFAULT_B)
    for key in set(DEPENDENT_KEYS) - keys_that_differ_if_given(plant):
        entry[key] = getattr(plant, key)
    if plant.dead_time is None and plant.predictor:
        del entry["predictor"]
    if not resolved.control_function:
        del entry["memory_size"]


def _write(tables: Tables, document: Document, path: Path, copy_files: bool) -> None:
    files = _Files(path.absolute(), copy_files)
    for entry, plant in zip(document["plants"], tables.plants, strict=True):
        if plant.fmu:
            entry["fmu"] = files.fmu(plant.fmu)
        if system := entry.pop("system", None):
            entry.update(a=system.a, b=system.b, continuous=system.continuous)
            if has_outputs(plant):
                entry.update(c=system.c, sense=sense_of(plant).value)
    for table, key in PLUGIN_KEYS:
        for entry in entries_of(document, table):
            if isinstance(entry.get(key), Plugin):
                entry[key] = files.plugin(entry[key])
    if "trace" in document["channel"]:
        document["channel"]["trace"] = files.trace(document["channel"]["trace"])
    for entry in document["faults"]:
        if "trace" in entry:
            entry["trace"] = files.delays(entry["trace"])
    if len(document["run"].get("lost_slots", "")) > LONGEST_IN_LINE:
        document["run"]["lost_slots"] = files.lost_slots(document["run"]["lost_slots"])
    blocks = [_block(name, document[name]) for name in SECTIONS if document[name]]
    blocks += [_block(name, entry) for name in LISTS for entry in document[name]]
    _replace(path, "\n".join(blocks).encode())


def _block(name: str, entry: Entry) -> str:
    heading = f"[[{name}]]\n" if name in LISTS else f"[{name}]\n"
    keys = (SECTIONS.get(name) or LISTS[name]).model_fields
    return heading + "".join(_line(key, entry[key]) for key in keys if key in entry)


def _line(key: str, value: Any) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(_line(*pair).rstrip() for pair in value.items())
        return f"{key} = {{ {pairs} }}\n"
    if isinstance(value, list | tuple):  # tomli_w would give each number of a matrix a line
        name = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")  # in quotes, where it needs them
        return f"{name} = {json.dumps(value, ensure_ascii=False)}\n"
    return tomli_w.dumps({key: value})


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    replace_file(path, content)


class _Files:
    """Stores what a scenario file refers to, under names that differ when the content does."""

    def __init__(self, scenario: Path, copy: bool) -> None:
        self._home = scenario.parent
        self._folder = scenario.parent / f"{scenario.stem}-files"
        self._copy = copy
        self._references: dict[Plugin, str] = {}

    def trace(self, trace: str | TraceArray) -> str:
        if isinstance(trace, str):
            return self._reference(Path(trace))
        return self._store(trace.file_name, trace.npy)

    def delays(self, file: DelayFile) -> str:
        if not self._copy and Path(file.path).is_file():
            return self._reference(Path(file.path))
        return self._store(f"delays-{_digest(file.content)}.txt", file.content)

    def lost_slots(self, selection: str) -> str:
        content = selection.encode()
        return self._store(f"lost-slots-{_digest(content)}{LOST_SLOTS_SUFFIX}", content)

    def fmu(self, file: FmuFile) -> str:
        if not self._copy:
            return self._reference(Path(file.path))
        return self._store(f"code-{file.digest[:12]}/{_name_of(Path(file.path))}", file.archive)

    def plugin(self, plugin: Plugin) -> str:
        if plugin not in self._references:
            self._references[plugin] = f"{self._plugin_file(plugin)}:{plugin.name}"
        return self._references[plugin]

    def _plugin_file(self, plugin: Plugin) -> str:
        original = Path(plugin.path)
        if plugin.pickled:
            return self._store(f"function-{_digest(plugin.pickled)}{PICKLE_SUFFIX}", plugin.pickled)
        if not self._copy:
            return self._reference(original)
        source = plugin.source.encode()
        own_name = _name_of(original)
        files = _imported_neighbours(source, original.parent) | {own_name: source}
        folder = f"code-{_digest(repr(sorted(files.items())).encode())}"
        stored = {name: self._store(f"{folder}/{name}", content) for name, content in files.items()}
        return stored[own_name]

    def _store(self, name: str, content: bytes) -> str:
        if not (self._folder / name).exists():
            _replace(self._folder / name, content)
        return self._reference(self._folder / name)

    def _reference(self, path: Path) -> str:
        try:
            real = path.parent.resolve() / path.name
            return Path(os.path.relpath(real, self._home.resolve())).as_posix()
        except ValueError:  # on another Windows drive
            return path.as_posix()


def _name_of(path: Path) -> str:
    return os.fsencode(path.name).decode(errors="replace")  # TOML holds only Unicode


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _imported_neighbours(source: bytes, folder: Path) -> dict[str, bytes]:
    """The modules and packages beside a plug-in that it imports, directly or not."""
    found: dict[str, bytes] = {}
    waiting = [source]
    while waiting:
        for module in _imported_names(waiting.pop()):
            for path in (folder / f"{module}.py", *(folder / module).rglob("*.py")):
                name = path.relative_to(folder).as_posix()
                if name not in found:
                    with contextlib.suppress(OSError):
                        found[name] = path.read_bytes()
                        waiting.append(found[name])
    return found


def _imported_names(source: bytes) -> set[str]:
    names: set[str] = set()
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names}
