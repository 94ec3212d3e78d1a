"""A scenario before its values are checked: plain tables, with every key spelt one way."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.tables import KEYS, LISTS, SECTIONS, Table
from wncs.emulator.scenario.values.matrices import stored_in
from wncs.emulator.scenario.values.selectors import is_file_name
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_ENTRIES, MAX_SCENARIO_BYTES
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import (
    NOT_UTF8,
    decode,
    is_undecoded,
    key_spelling,
    locate,
    printable,
    read_bytes,
)
from wncs.emulator.support.wording import either, shown

Entry = dict[str, Any]
Document = dict[str, Any]
"""An entry for each of SECTIONS, and a list of entries for each of LISTS."""

PLUGIN_KEYS = (
    ("controller", "selection"),
    ("controller", "scheduler"),
    ("plants", "dynamics"),
    ("plants", "law"),
    ("plants", "control"),
)
_NOT_MATRICES = ("name", "dynamics", "law", "control", "fmu", "inputs", "outputs")

# tomllib takes time and memory that grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"^[ \t\[]*+(?:(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+\.[ \t]*+){32}", re.M
)
_SYNTAX_FIXES = (
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"[=\[,]\s*[−–]", "write the minus sign as -"),
    (r"[^\S \t]|[\u200b\ufeff]", "replace the unusual space in it with a plain one"),
    (r'"[^"]*\\', "write \\ in a path as /"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write a decimal point, not a comma"),
    (r"[=\[,]\s*-?\.\d|\d\.\s*([,\]#]|$)", "write a digit on each side of a decimal point"),
    (
        r"=\s*\[.*(;|\d\s+-?\d)",
        'write a matrix as [[1, 0.1], [0, 1]], or in quotes: "[1 0.1; 0 1]"',
    ),
    (r"=\s*[^\s\"'\[{]", 'put text and values with units in quotes, as in "20 dBm"'),
)


def read_document(path: Path, problems: Problems) -> Document:
    """Read a file, and anchor the paths in it to its folder."""
    text = decode(read_bytes(path, MAX_SCENARIO_BYTES), path)
    document = tidy(_parse(text, path), problems)
    folder = path.absolute().parent
    if isinstance(trace := document["channel"].get("trace"), str) and trace.strip():
        document["channel"]["trace"] = str(locate(trace, folder))
    if is_file_name(lost := document["run"].get("lost_slots", "")):
        document["run"]["lost_slots"] = str(locate(lost, folder))
    for table, key in (("plants", "fmu"), ("faults", "trace")):
        for entry in document[table]:
            if isinstance(file := entry.get(key), str) and file.strip():
                entry[key] = str(locate(file, folder))
    for table, key in PLUGIN_KEYS:
        for entry in entries_of(document, table):
            if isinstance(entry.get(key), str) and ":" in entry[key]:
                file, _, function = entry[key].rpartition(":")
                entry[key] = f"{locate(file, folder)}:{function}"
    for entry, key, file, variable in _stored_matrices(document):
        entry[key] = f"{locate(file, folder)}:{variable}"
    return document


def matrix_files(path: Path) -> set[Path]:
    """The .mat files from which a scenario file takes matrices."""
    document = read_document(path, Problems(str(path)))
    return {Path(file) for _, _, file, _ in _stored_matrices(document)}


def names_code(path: Path) -> bool:
    """Whether loading a scenario file would load a plug-in or an FMU."""
    document = read_document(path, Problems(str(path)))
    named = (entry.get(key) for table, key in PLUGIN_KEYS for entry in entries_of(document, table))
    has_plugin = any(isinstance(value, str) and ":" in value for value in named)
    return has_plugin or any("fmu" in plant for plant in document["plants"])


def _stored_matrices(document: Document) -> Iterator[tuple[Entry, str, str, str]]:
    for plant in document["plants"]:
        for entry in (plant, plant.get("control")):
            for key, value in entry.items() if isinstance(entry, dict) else ():
                if key not in _NOT_MATRICES and (stored := stored_in(value)):
                    yield entry, key, *stored


def entries_of(document: Document, table: str) -> list[Entry]:
    return list(document[table]) if table in LISTS else [document[table]]


def _parse(text: str, path: Path) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path}: a key has too many dots; write it as in [run] seed = 1")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_syntax(str(error), text, path)) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or too long; shorten it") from None


def _explain_syntax(error: str, text: str, path: Path) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line = lines[number - 1][:200]
    cause = error[: place.start()] if place else error
    if re.search("overwrite|twice|immutable", cause):
        fix = "give each key and [table] once, and start each plant with [[plants]]"
    elif is_undecoded(line):
        fix = NOT_UTF8
    else:
        fixes = (fix for pattern, fix in _SYNTAX_FIXES if re.search(pattern, line))
        fix = next(fixes, 'a scenario is TOML, with lines such as [run] and power = "20 dBm"')
    return printable(f"{path}, line {number}: `{line.strip()}`: {cause[:200]}; {fix}")


def tidy(source: Mapping[str, Any] | Table, problems: Problems) -> Document:
    """A fresh document, which can be changed without touching its source."""
    document: Document = {name: {} for name in SECTIONS} | {name: [] for name in LISTS}
    for name, value in tidy_entry(source, "", problems).items():
        if name in SECTIONS:
            document[name] = tidy_entry(value, name, problems)
        elif name in LISTS:
            document[name] = tidy_list(value, name, problems)
        else:
            problems.add(name[:60], unknown_key(name, None))
            if name == "plant":
                problems.mark_unreadable("plants", "name")
    return document


def tidy_list(value: object, table: str, problems: Problems) -> list[Entry]:
    if isinstance(value, Mapping) and value and all(isinstance(v, Mapping) for v in value.values()):
        fix = f"write [[{table}]], and under it name = {shown(next(iter(value)))}"
        problems.add(table, f"this is a list, not a table of names; {fix}")
        problems.mark_unreadable(table, "name")
        return []
    if isinstance(value, Mapping | Table):
        value = [value]
    if isinstance(value, str | bytes) or not np.iterable(value):
        problems.add(table, f"{shown(value)} is not a list of tables; start each with [[{table}]]")
        problems.mark_unreadable(table, "name")
        return []
    most = MAX_ENTRIES[table]
    items = [item for item, _ in zip(value, range(most + 1), strict=False)]
    if len(items) > most:
        problems.add(table, f"there are over {most:,}; remove some")
        problems.raise_any()
    return [tidy_entry(item, table, problems) for item in items]


def tidy_entry(value: object, table: str, problems: Problems) -> Entry:
    if isinstance(value, Table):
        return value._entry()
    if not isinstance(value, Mapping):
        heading = f"[[{table}]]" if table in LISTS else f"[{table}]"
        problems.add(table, f"{shown(value)} is not a table; write {heading}, then key = value")
        return {}
    entry: Entry = {}
    for written, item in value.items():
        key = key_spelling(written)
        if key in entry and key in LISTS and isinstance(item, list):
            fix = f"write every heading as [[{key}]]"
            problems.add(key, f"the headings differ in letter case, which loses their order; {fix}")
        elif key in entry:
            problems.add(f"{table}.{key}".lstrip("."), "this is given twice; keep one")
        if item is not None:
            entry[key] = item
    return entry


def unknown_key(key: str, table: str | None) -> str:
    """Why a key is refused in a table, or at the top level if that is None."""
    known = KEYS[table] if table else tuple(KEYS)
    if table == "plants" and key in ("kp", "ki", "kd", "reference_gain"):
        return f"unknown key here; write control = {{ {key} = ... }}"
    if table == "plants" and key == "d":
        return "unknown key; a plant's input cannot reach its output at once, so leave out d = 0"
    fix = suggestion(key, known)
    homes = [f"[[{t}]]" if t in LISTS else f"[{t}]" for t, keys in KEYS.items() if key in keys]
    if not homes or (table is None and f"{key}s" in known):
        return f"unknown key; {fix}"
    if fix.startswith("did you mean"):
        return f"unknown key here; {fix} If not, move it under {either(homes)}"
    return f"unknown key here; move it under {either(homes)}"
