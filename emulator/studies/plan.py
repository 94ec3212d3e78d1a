"""The runs that a sweep consists of, checked before any of them starts."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json
import math
import random
from collections.abc import Iterator, Mapping
from typing import Any

from wncs.emulator.plugins.unpickler import without_provenance
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.rules.expectations import has_condition
from wncs.emulator.scenario.tables import TIMING_LIMITS
from wncs.emulator.scenario.values.units import parse_share
from wncs.emulator.studies.grids import Axis, read_axis, read_seeds
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.text import key_spelling
from wncs.emulator.support.wording import shown
from wncs.protocol.settings import Plugin

MAX_RUNS = 1_000_000
_MOST_TRIED = 200
_NEVER = math.ulp(0.0)  # marks the faults that a key gives the probability 0, which is refused

Point = tuple[int, ...]
"""An index into each axis."""


class Plan:
    """Every combination of the axes' values, once for each seed. Runs count through the seeds
    first, then through the last axis."""

    def __init__(
        self, base: Scenario, vary: Mapping[str, Any] | None, seeds: object, trace: bool
    ) -> None:
        self.base, self.trace = base, trace
        axes = _read_axes({} if vary is None else vary)
        if listed := axes.pop("run.seed", None):
            if seeds is not None:
                raise InputError("run.seed is varied and seeds are given too; keep one of them")
            seeds = listed.values
        self.axes = list(axes.values())
        self.seeds = read_seeds(1 if seeds is None else seeds, base.run.seed)
        self.shape = tuple(len(axis.values) for axis in self.axes)
        self.runs = math.prod(self.shape) * len(self.seeds)
        if self.runs > MAX_RUNS:
            raise InputError(
                f"that is {self.runs:,} runs, over the limit of {MAX_RUNS:,}; "
                "take fewer values or seeds"
            )
        self.has_pickled_functions = False
        self.identity = {
            "varied values": [[axis.key, axis.labels()] for axis in self.axes],
            "seeds": list(self.seeds),
            "choice of tracing": trace,
            "scenario": self._check_values(),
        }

    def points(self) -> Iterator[Point]:
        return itertools.product(*map(range, self.shape))

    def scenario(self, point: Point, seed: int) -> Scenario:
        values = {axis.key: axis.values[i] for axis, i in zip(self.axes, point, strict=True)}
        never = {key: _NEVER for key, value in values.items() if _switches_off(key, value)}
        scenario = self.base.with_values(
            values | never | {"run.seed": seed, "run.trace": self.trace}
        )
        return _without_idle_faults(scenario) if never else scenario

    def _check_values(self) -> str:
        """Refuse a value that fits no point. Values that only clash fail their own point, later.

        Returns a hash of a scenario with each value, which covers the files that they name.
        """
        digest = hashlib.sha256()
        fitting: set[tuple[int, int]] = set()
        for position, size in enumerate(self.shape or (1,)):
            for index in range(size):
                if (position, index) not in fitting:
                    point, scenario = self._find_point(position, index)
                    fitting.update(enumerate(point))
                    digest.update(_result_inputs(scenario))
                    self.has_pickled_functions |= _holds_pickled_function(scenario)
        return digest.hexdigest()

    def _find_point(self, position: int, index: int) -> tuple[Point, Scenario]:
        choices = [(index,) if at == position else range(n) for at, n in enumerate(self.shape)]
        candidates = itertools.islice(itertools.product(*choices), _MOST_TRIED)
        if math.prod(map(len, choices)) > _MOST_TRIED:
            pick = random.Random(0).choice
            drawn = (tuple(map(pick, choices)) for _ in range(_MOST_TRIED))
            candidates = itertools.islice(itertools.chain([next(candidates)], drawn), _MOST_TRIED)
        refusals = []
        for point in candidates:
            try:
                return point, self.scenario(point, self.seeds[0])
            except InputError as error:
                refusals.append(error)
        raise refusals[0]


def _switches_off(key: str, value: object) -> bool:
    if key_spelling(key.rpartition(".")[2]) != "probability":
        return False
    try:
        return parse_share(value) == 0.0
    except InputError:  # which the scenario reports
        return False


def _without_idle_faults(scenario: Scenario) -> Scenario:
    """The baseline of a sweep over a probability. It is not expected to fire what it lacks."""
    idle = {fault.name for fault in scenario.faults if fault.probability == _NEVER}
    expectations = (
        each.model_copy(update={"fired": None}) if each.fired in idle else each
        for each in scenario.expect
    )
    return scenario.with_values(
        {
            "faults": [fault for fault in scenario.faults if fault.name not in idle],
            "expect": [each for each in expectations if has_condition(each)],
        }
    )


def _read_axes(vary: Mapping[str, Any]) -> dict[str, Axis]:
    if not isinstance(vary, Mapping):
        example = '{"controller.power": ["10 dBm", "20 dBm"]}'
        raise InputError(f"{shown(vary)} is not a dict of keys and values; write such as {example}")
    axes: dict[str, Axis] = {}
    for key, given in vary.items():
        spelling = ".".join(map(key_spelling, str(key).split(".")))
        if spelling in axes:
            raise InputError(f"{key} is varied twice; give all its values in one list")
        if spelling == "run.trace":
            raise InputError("run.trace changes no result; to keep every trace, use --trace")
        axes[spelling] = read_axis(str(key).strip(), given)
    return axes


def _holds_pickled_function(scenario: Scenario) -> bool:
    settings = resolve(scenario)
    values = (v for table in (settings.controller, *settings.plants) for v in vars(table).values())
    return any(isinstance(value, Plugin) and value.pickled for value in values)


def _result_inputs(scenario: Scenario) -> bytes:
    """Serialise all that decides the results.

    Plug-in paths are left out, so that a project folder may move, and so is a pickled function's
    source, which its bytecode already covers.
    """

    def plain(value: Any) -> Any:
        if not dataclasses.is_dataclass(value):
            return [plain(each) for each in value] if isinstance(value, tuple) else value
        pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {
            field.name: without_provenance(own) if field.name == "pickled" else plain(own)
            for field, own in pairs
            if field.name not in ("path", "archive")
            and not (field.metadata.get("is_added") and own == field.default)
        }

    settings = plain(resolve(scenario))
    expectations = [  # newer keys count only if they are set, so that older sweeps still resume
        {key: value for key, value in each if value is not None or key not in TIMING_LIMITS}
        for each in scenario.expect
    ]
    text = json.dumps(
        [settings, expectations], default=lambda data: hashlib.sha256(data).hexdigest()
    )
    return text.encode()
