"""Add up what users' own plants remarked in each round, for one warning on each subject."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from wncs.emulator.support.text import printable
from wncs.emulator.support.wording import listed
from wncs.plant.role import PlantReport, Remark


class RemarkTotals:
    def __init__(self) -> None:
        self._totals: dict[str, tuple[Remark, dict[str, None]]] = {}  # with its plants, in order

    def add(self, by_group: Mapping[int, PlantReport]) -> None:
        for group in sorted(by_group):
            for plant, remark in by_group[group].remarks:
                total, plants = self._totals.setdefault(
                    remark.subject, (Remark(remark.subject), {})
                )
                total.add(remark.count, remark.examples)
                plants[plant] = None

    def warnings(self) -> Iterator[str]:
        for total, plants in self._totals.values():
            first = f". The first: {'; '.join(total.examples)}" * bool(total.examples)
            yield printable(f"{listed(list(plants))}: {total.subject}: {total.count:,}{first}")
