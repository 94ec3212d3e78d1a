"""Change a document by dotted keys, as `--set` and `Scenario.with_values` do."""

from __future__ import annotations

import datetime
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from wncs.emulator.scenario.files.document import (
    Document,
    Entry,
    entries_of,
    tidy_entry,
    tidy_list,
    unknown_key,
)
from wncs.emulator.scenario.files.reader import fault_names_in, plant_names_in
from wncs.emulator.scenario.names import Directory
from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.rules.combinations import RULES, OnlyFor, default_of
from wncs.emulator.scenario.tables import KEYS, LISTS, SECTIONS
from wncs.emulator.scenario.values.control_keys import with_key
from wncs.emulator.scenario.values.fmu_keys import with_parameter
from wncs.emulator.scenario.values.kinds import squeeze
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import fold, key_spelling
from wncs.emulator.support.wording import shown


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself: the shell takes the quotes off "10 dBm"."""
    text = text.strip()
    if "#" in text and not text.startswith(('"', "'", "[", "{")):
        return text  # TOML would drop the rest as a comment
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    is_value = len(parsed) == 1 and not isinstance(parsed["value"], datetime.date | datetime.time)
    return parsed["value"] if is_value else text


def split_assignment(text: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE, where a plant's name in the key may hold = itself."""
    cuts = [index for index, character in enumerate(text[:1000]) if character == "="]
    if not cuts:
        raise InputError(f'{shown(text)} has no value; write KEY=VALUE, as in "run.seed=2"')

    def ends_a_key(cut: int) -> bool:
        table, name, key = _parts(text[:cut])
        return key in KEYS.get(table, ()) and bool(name) == (table in LISTS)

    is_whole_table = key_spelling(text[: cuts[0]]) in KEYS
    cut = cuts[0] if is_whole_table else next(filter(ends_a_key, cuts), cuts[0])
    return text[:cut].strip(), parse_value(text[cut + 1 :])


def assign(document: Document, values: Iterable[tuple[str, Any]], problems: Problems) -> None:
    """Apply each value in turn; None brings back a default."""
    before = {name: dict(document[name]) for name in SECTIONS}
    assigned: set[str] = set()
    for dotted, value in values:
        table, name, key = _parts(str(dotted))
        with problems.noting(str(dotted)[:200]):
            if table not in KEYS:
                raise InputError(_unknown_table(table))
            if table in LISTS and not name and not key:
                document[table] = [] if value is None else tidy_list(value, table, problems)
                assigned |= {f"{table}.{given}" for entry in document[table] for given in entry}
                continue
            if table == "plants" and (found := _parameter_in(document, str(dotted))):
                for entry in _entries(document, table, found[0]):
                    entry["parameters"] = with_parameter(entry.get("parameters"), found[1], value)
                continue
            if table == "plants" and (owner := _owner_of_control(document, name)):
                for entry in _entries(document, table, owner):
                    if control := with_key(entry.pop("control", None), key, value):
                        entry["control"] = control
                continue
            if not key and isinstance(value, Mapping):
                changes = tidy_entry(value, table, problems)
            else:
                _check_key(table, name, key)
                changes = {key: value}
            for entry in _entries(document, table, name):
                entry.update(changes)
                if value is None:
                    del entry[key]
            assigned |= {f"{table}.{changed}" for changed in changes}
    _drop_keys_of_former_choices(document, before, assigned)


def _parts(dotted: str) -> tuple[str, str, str]:
    """The table, the entry's name (which may hold dots) and the key."""
    table, _, rest = dotted.partition(".")
    name, _, key = rest.rpartition(".")
    return key_spelling(table), name.strip(), key_spelling(key)


def _owner_of_control(document: Document, name: str) -> str | None:
    """NAME, if this is NAME.control and no plant is called just that."""
    owner, _, last = name.rpartition(".")
    if key_spelling(last) != "control":
        return None
    names = (fold(str(entry.get("name", ""))) for entry in document["plants"])
    return None if fold(name) in names else owner.strip()


def _parameter_in(document: Document, dotted: str) -> tuple[str, str] | None:
    """NAME and VARIABLE, if this is plants.NAME.parameters.VARIABLE and NAME is all the name."""
    owner, separator, variable = dotted.partition(".")[2].partition(".parameters.")
    names = (fold(str(entry.get("name", ""))) for entry in document["plants"])
    if not separator or fold(_parts(dotted)[1]) in names:
        return None
    return owner.strip(), variable.strip()


def _unknown_table(table: str) -> str:
    if (listed := table.partition("[")[0]) in LISTS:
        return _say_which(listed, "KEY")
    for home, keys in KEYS.items():
        if table in keys:
            return f"name its table too: {home}{'.*' if home in LISTS else ''}.{table}"
    return unknown_key(table, None)


def _say_which(table: str, key: str) -> str:
    which = "NUMBER" if table == "expect" else "NAME"
    return f"say which: {table}.{which}.{key}, or {table}.*.{key} for all"


def _check_key(table: str, name: str, key: str) -> None:
    example = key if key in KEYS[table] else "KEY"
    if table in LISTS and not name:
        raise InputError(_say_which(table, example))
    if table in SECTIONS and (name or not key):
        raise InputError(f"write {table}.{example}")
    if key not in KEYS[table]:
        raise InputError(unknown_key(key, table))


def _entries(document: Document, table: str, name: str) -> list[Entry]:
    if table in SECTIONS or name == "*":
        if not entries_of(document, table):
            raise InputError(f"the scenario has no [[{table}]]; add one first")
        return entries_of(document, table)
    try:
        return _entries_named(document, table, name)
    except InputError:
        if len(name) > 2 and name[0] == name[-1] in "\"'":
            return _entries_named(document, table, name[1:-1])
        raise


def _entries_named(document: Document, table: str, name: str) -> list[Entry]:
    entries = entries_of(document, table)
    if table == "faults":
        return [entries[Directory("fault", fault_names_in(document)).one(name)]]
    if table == "expect":
        numbers = [str(number) for number in range(1, len(entries) + 1)]
        return [entries[Directory("expectation", numbers).one(name)]]
    members = plant_names_in(document)
    directory = Directory("plant", [member for names in members for member in names])
    wanted = {directory.names[index] for index in directory.family(name)}
    document["plants"], chosen = [], []
    for entry, names in zip(entries, members, strict=True):
        if wanted.issuperset(names) or wanted.isdisjoint(names):
            parts = {names[0]: entry}
        else:  # one member of a count is to differ, so each becomes a plant of its own
            parts = {member: entry | {"name": member, "count": 1} for member in names}
        document["plants"] += parts.values()
        chosen += [part for member, part in parts.items() if member in wanted]
    return chosen


def _drop_keys_of_former_choices(
    document: Document, before: dict[str, Entry], assigned: set[str]
) -> None:
    """Remove the keys that only the previous choice used.

    For example, changing the design from fixed-g to optimal removes `g`, which `--set` cannot do.
    """
    for rule in RULES:
        if isinstance(rule, OnlyFor) and rule.switch in assigned and rule.key not in assigned:
            (section, switch), (table, key) = rule.switch.split("."), rule.key.split(".")
            old, new = (
                squeeze(shown(version[section].get(switch, default_of(rule.switch))).strip('"'))
                for version in (before, document)
            )
            choices = [squeeze(choice) for choice in rule.choices]
            if old in choices and new not in choices:
                for entry in entries_of(document, table):
                    entry.pop(key, None)
