"""What a case is, and what it is given."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from random import Random
from typing import Generic, NamedTuple, Protocol, TypeVar

from wncs.emulator.checks.conform.link import Link

KEYS = "keys"
EXIT = "exit"
"""The needs that are met by how the node is reached: with keys, and by a command."""


class PlantShape(NamedTuple):
    """What a scenario would say of a plant under test."""

    sensed: int = 1
    inputs: int = 1
    input_limit: float = 1.0


class Tester(Protocol):
    """Plays a run towards one role. Cases share a connection until one needs a new `welcome`."""

    link: Link
    random: Random

    def finish_case(self) -> None:
        """Play on a little, so that a surplus message or a late crash fails its own case."""

    def forget(self) -> None:
        """Make the next case start with a new connection."""


AnyTester = TypeVar("AnyTester", bound=Tester)


class Case(NamedTuple, Generic[AnyTester]):
    id: str
    name: str
    rule: str
    needs: str | None  # something that a node may lack
    play: Callable[[AnyTester], None]


class CaseTable(list[Case[AnyTester]]):
    """A role's cases, in the order in which they run. An id is never given to another case."""

    def add(
        self, id: str, needs: str | None = None
    ) -> Callable[[Callable[[AnyTester], None]], None]:
        """Decorate a case's function, whose docstring is its rule."""

        def register(play: Callable[[AnyTester], None]) -> None:
            rule = " ".join((inspect.getdoc(play) or "").split())
            self.append(Case(id, play.__name__.replace("_", "-"), rule, needs, play))

        return register
