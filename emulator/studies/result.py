"""What a sweep found, as arrays and as tidy rows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wncs.controller.design.warnings import FREE_GRANTS
from wncs.emulator.studies.journal import Journal, Record
from wncs.emulator.studies.merged_warnings import MergedWarnings
from wncs.emulator.studies.plan import Plan, Point
from wncs.emulator.studies.pooled_figures import COUNTS, FIGURES, FLAGS, pool
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.suggestions import suggestion

Row = dict[str, Any]

_TYPES = dict.fromkeys(FLAGS, bool) | dict.fromkeys((*COUNTS, "seeds"), int)


class SweepResult:
    """The figures of a sweep, as arrays and as rows. `sweep` returns one.

    Attributes:
        axes: each varied key's values, as numbers if they share a unit and else as text.
        units: each varied key's unit, or "".
        seeds, plant_names: as they are ordered in the arrays.
        digests: each run's digest, with the shape [varied keys..., seed]; "" if the run failed.
        rows: the rows of sweep.csv, as dicts.
        failures: the varied keys, `seed` and `error` of each run that failed.
        passed: whether every run finished and met the scenario's expectations.
        warnings: the warnings of all runs. Each is there once, and names its points.
        resumed: how many runs were taken from an earlier attempt.
        folder: where the files are, or None.

    >>> from wncs.emulator import sweep
    >>> result = sweep(vary={"controller.power": ["10 dBm", "20 dBm"]}, seeds=3, workers=1)
    >>> result.axes["controller.power"].tolist(), result.units["controller.power"]
    ([10, 20], 'dBm')
    >>> result.digests.shape
    (2, 3)
    """

    def __init__(self, plan: Plan, journal: Journal, folder: Path | None, resumed: int) -> None:
        self.folder, self.resumed = folder, resumed
        self.seeds = np.array(plan.seeds)
        self.axes: dict[str, NDArray[Any]] = {}
        self.units: dict[str, str] = {}
        for axis in plan.axes:
            values, units = zip(*axis.cells(), strict=True)
            is_numeric = len(set(units)) == 1 and not any(isinstance(v, str) for v in values)
            self.axes[axis.key] = np.array(values if is_numeric else axis.labels())
            self.units[axis.key] = units[0] if is_numeric else ""

        self.rows: list[Row] = []
        self.failures: list[Row] = []
        self._points: list[Point] = []
        labels = {axis.key: axis.labels() for axis in plan.axes}
        digests: list[str] = []
        warnings, self._has_grants = MergedWarnings(), False
        for point, keys, records in _by_point(plan, journal):
            rows = _point_rows(records)
            self.rows += (keys | row for row in rows)
            self._points += [point] * len(rows)
            where = {key: labels[key][i] for key, i in zip(labels, point, strict=True)}
            for seed, record in zip(plan.seeds, records, strict=True):
                digests.append(record.get("digest", ""))
                if "error" in record:
                    self.failures.append(where | {"seed": seed, "error": record["error"]})
            said = [record["warnings"] for record in records if "plants" in record]
            warnings.add_point(where, said, {row["plant"] for row in rows})
            self._has_grants |= any(FREE_GRANTS in texts for texts in said)
        self.digests = np.reshape(digests, (*plan.shape, -1))
        # A long list is cut short when printed, and this one bears on every comparison.
        self.warnings: list[str] = warnings.texts(first=FREE_GRANTS)
        self.plant_names = list(dict.fromkeys(row["plant"] for row in self.rows if row["plant"]))
        self.passed = all(row["passed"] and row["status"] == "completed" for row in self.rows)

    def __getitem__(self, figure: str) -> np.ma.MaskedArray[Any, Any]:
        """Return a figure of sweep.csv, pooled over the seeds, as an array [varied keys..., plant].

        Costs are means per symbol, `power_w` is in watts, and counts are sums over the seeds. It
        is a masked array, in which a value that does not exist is masked.

        >>> result["remote_rounds"].tolist()  # 3 seeds of 20 rounds
        [[60, 60], [60, 60]]
        """
        if figure not in (known := (*FIGURES, "seeds")):
            raise InputError(f"a sweep has no figure {figure!r}; {suggestion(str(figure), known)}")
        columns = {name: column for column, name in enumerate(self.plant_names)}
        zeros: Any = np.zeros((*self.digests.shape[:-1], len(columns)), _TYPES.get(figure, float))
        array: np.ma.MaskedArray[Any, Any] = np.ma.MaskedArray(zeros, mask=True)
        for point, row in zip(self._points, self.rows, strict=True):
            if row["plant"] and row[figure] is not None:
                array[(*point, columns[row["plant"]])] = row[figure]
        return array

    def __repr__(self) -> str:
        sizes = [f"{key} ({len(values)})" for key, values in self.axes.items()]
        grid = " × ".join([*sizes, f"seeds ({len(self.seeds)})"])
        return f"<SweepResult: {grid}, {len(self.failures)} of {self.digests.size} runs failed>"


def run_rows(plan: Plan, journal: Journal) -> Iterator[Row]:
    """The rows of runs.csv: those of sweep.csv, but for each seed alone."""
    for _, keys, records in _by_point(plan, journal):
        for seed, record in zip(plan.seeds, records, strict=True):
            for row in _point_rows([record]):
                del row["seeds"]
                yield keys | {"seed": seed} | row | {"digest": record.get("digest")}


def _by_point(plan: Plan, journal: Journal) -> Iterator[tuple[Point, Row, list[Record]]]:
    """Each point, its columns and its runs. A run that is still to be made is empty."""
    columns = []
    for axis in plan.axes:
        cells = axis.cells()
        names = (axis.key, f"{axis.key}.unit")[: 1 + any(unit for _, unit in cells)]
        columns.append([dict(zip(names, cell, strict=False)) for cell in cells])
    numbers = itertools.count()
    for point in plan.points():
        keys = {k: v for cells, i in zip(columns, point, strict=True) for k, v in cells[i].items()}
        yield point, keys, [journal.read(next(numbers)) or {} for _ in plan.seeds]


def _point_rows(records: list[Record]) -> list[Row]:
    finished = [record for record in records if "plants" in record]
    error = next((record["error"] for record in records if "error" in record), None)
    status = "failed" if error else "completed" if all(records) else "interrupted"
    passed = all(record["passed"] for record in finished) if finished else None
    verdict = {"seeds": len(finished), "passed": passed, "status": status, "error": error}
    if not finished:
        return [{"plant": None} | dict.fromkeys(FIGURES) | verdict]
    return [
        {"plant": entries[0]["name"]} | pool(entries, finished[0]["independent_rounds"]) | verdict
        for entries in zip(*(record["plants"] for record in finished), strict=True)
    ]
