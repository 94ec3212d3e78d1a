"""The names of plants and faults: defaults, and looking them up."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import MAX_PLANTS
from wncs.emulator.support.suggestions import suggestion
from wncs.emulator.support.text import fold
from wncs.emulator.support.wording import shown

_MEMBER = re.compile(r"(.+)-[0-9]+")


def member_names(entries: Iterable[tuple[str | None, int]]) -> list[list[str]]:
    """The plants that each (name, count) stands for. Unnamed ones go by their place among all."""
    members = []
    total = 0
    for name, count in entries:
        if total + count > MAX_PLANTS:
            raise InputError(f"there are over {MAX_PLANTS:,} plants; lower the counts")
        if name is None:
            members.append([f"plant-{total + n}" for n in range(1, count + 1)])
        else:
            members.append([name] if count == 1 else [f"{name}-{n}" for n in range(1, count + 1)])
        total += count
    return members


def fault_names(entries: Sequence[tuple[str | None, str]]) -> list[str]:
    """The name of each (name, kind): by default KIND-N, for the Nth fault of its kind."""
    taken = {fold(name) for name, _ in entries if name}
    seen: Counter[str] = Counter()
    names: list[str] = []
    for name, kind in entries:
        seen[kind] += 1
        if name is None:
            number = seen[kind]
            while f"{kind}-{number}" in taken:
                number += 1
            name = f"{kind}-{number}"
            taken.add(name)
        names.append(name)
    return names


class Directory:
    """Finds plants or faults by name, in any letter case."""

    def __init__(self, noun: str, names: Sequence[str]) -> None:
        self.names = names
        self._noun = noun
        self._indices = {fold(name): index for index, name in enumerate(names)}
        self._families: dict[str, list[int]] = {}
        for name, index in self._indices.items():
            if member := _MEMBER.fullmatch(name):
                self._families.setdefault(member[1], []).append(index)

    def one(self, name: str) -> int:
        if fold(name) not in self._indices:
            fix = suggestion(name, self.names)
            raise InputError(f"no {self._noun} is named {shown(name)}; {fix}")
        return self._indices[fold(name)]

    def family(self, name: str) -> tuple[int, ...]:
        """The one of that name, or else NAME-1, NAME-2, ..."""
        if fold(name) in self._families and fold(name) not in self._indices:
            return tuple(self._families[fold(name)])
        return (self.one(name),)


def plant_label(name: str | None, members: list[str]) -> str:
    return f"plants.{name or members[0]}"
