"""The warnings of a sweep's runs, with each said once and followed by the points that have it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from wncs.emulator.support.wording import listed

# A number that is no part of a name, with any unit of power or time.
_FIGURE = re.compile(r"(?<![\w-])-?\d[\d,.]*(?:e[-+]?\d+)?(?: [a-zA-Zµ]?[Ws]\b)?")
_MOST_POINTS = 5

Where = Mapping[str, str]
"""Each varied key's value at a point."""


@dataclass
class _Merged:
    text: str  # as the first run has it
    points: list[Where] = field(default_factory=list)
    differs: bool = False


class MergedWarnings:
    """A journal holds only texts, so two are one warning if only figures and plants differ."""

    def __init__(self) -> None:
        self._merged: dict[tuple[str, int], _Merged] = {}
        self._points = 0

    def add_point(
        self, where: Where, runs: Sequence[Sequence[str]], plants: Collection[str]
    ) -> None:
        self._points += bool(runs)
        for texts in runs:
            seen: Counter[str] = Counter()  # what one run tells apart stays apart
            for text in texts:
                outline = _outline(text, plants)
                merged = self._merged.setdefault((outline, seen[outline]), _Merged(text))
                seen[outline] += 1
                merged.differs |= text != merged.text
                if not merged.points or merged.points[-1] is not where:
                    merged.points.append(where)

    def texts(self, first: str) -> list[str]:
        """In the order of the runs, but for one that is to come first."""
        in_order = sorted(self._merged.values(), key=lambda merged: merged.text != first)
        return [merged.text + self._place(merged) for merged in in_order]

    def _place(self, merged: _Merged) -> str:
        first, *others = merged.points
        if not first or (len(merged.points) == self._points and not merged.differs):
            return ""
        if not others:
            return f" (at {_named(first)})"
        if len(first) == 1:
            rest = listed([value for where in others for value in where.values()], _MOST_POINTS)
        else:
            rest = listed([f"({', '.join(where.values())})" for where in others], _MOST_POINTS)
        return f" (at {_named(first)}; {'likewise' if merged.differs else 'also'} at {rest})"


def _named(where: Where) -> str:
    return ", ".join(f"{key} = {value}" for key, value in where.items())


def _outline(text: str, plants: Collection[str]) -> str:
    """The text without its figures, and without the plants that it opens with."""
    subject, _, rest = text.partition(": ")
    if (first := re.split(", | and ", subject)[0]) in plants:
        text = rest.removeprefix(f"for {first}, ")
    return _FIGURE.sub("#", text)
