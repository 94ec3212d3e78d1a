"""Pytest fixtures that run a scenario with faults, so that a test can assert on its events.

Pytest loads this for every project in the environment, so it imports the emulator only on use.
For the same reason it is installed a second time, as `_wncs_pytest`: a project may have a `wncs` of
its own.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult

_MOST_VIOLATIONS_SHOWN = 10


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("wncs").addoption(
        "--wncs-engine",
        choices=("local", "zmq", "shm"),
        default="local",
        help="the engine of wncs_run and wncs_run_async, unless a test names one (default: local)",
    )


@pytest.fixture
def wncs_run(request: pytest.FixtureRequest) -> Callable[..., RunResult]:
    """A function that runs a scenario with faults, checks the run and returns its RunResult.

    `wncs_run(scenario=None, *, faults=(), values=None, check=True, **options)`

    Args:
        scenario: as for `run`, but a path is relative to the test's file.
        faults: dicts with the keys of [[faults]], which are added to the scenario's own.
        values: keys to change, as for `Scenario.with_values`.
        check: fail the test on a violated invariant, a failed [[expect]] or a fault that never
            fired.
        options: as for `run`. By default the engine is that of --wncs-engine, and `out` is a
            temporary folder.

    >>> lost = {"kind": "drop", "target": "header", "plant": "plant-1", "rounds": 1, "attempts": 0}
    >>> result = wncs_run(faults=[lost], values={"run.rounds": 2})
    >>> [event["attempts"] for event in result.events("plant_round", plant="plant-1")]
    [1, 2]
    """

    def run_checked(scenario: Any = None, *, check: bool = True, **given: Any) -> RunResult:
        __tracebackhide__ = True
        from wncs.emulator.api.runs import run

        result = run(**_arguments(request, scenario, **given))
        return _checked(result) if check else result

    return run_checked


@pytest.fixture
def wncs_run_async(request: pytest.FixtureRequest) -> Callable[..., Awaitable[RunResult]]:
    """The same as `wncs_run`, as a coroutine function for async tests.

    >>> import asyncio
    >>> asyncio.run(wncs_run_async(values={"run.rounds": 2})).rounds
    2
    """

    async def run_checked(scenario: Any = None, *, check: bool = True, **given: Any) -> RunResult:
        __tracebackhide__ = True
        from wncs.emulator.api.runs import run_async

        result = await run_async(**_arguments(request, scenario, **given))
        return _checked(result) if check else result

    return run_checked


def _arguments(
    request: pytest.FixtureRequest,
    source: Any,
    faults: Iterable[Mapping[str, Any]] = (),
    values: Mapping[str, Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Those of `run`."""
    from wncs.emulator.scenario import load_scenario

    if isinstance(source, str | os.PathLike):
        source = request.path.parent / source
    scenario = load_scenario(source).with_values(values or {})
    added = [faults] if isinstance(faults, Mapping) else list(faults)
    scenario = scenario.with_values({"faults": [*scenario.faults, *added]})
    if "out" not in options:
        options["out"] = request.getfixturevalue("tmp_path_factory").mktemp("wncs") / "run"
    return {"scenario": scenario, "engine": request.config.getoption("wncs_engine")} | options


def _checked(result: RunResult) -> RunResult:
    __tracebackhide__ = True
    from wncs.emulator.results.invariants.violations import violations

    summary = result._summary
    problems = [
        *map(str, itertools.islice(violations(result), _MOST_VIOLATIONS_SHOWN)),
        *(verdict.text for verdict in summary.expectations if not verdict.passed),
        *(f"the fault {each.name} never fired" for each in summary.faults if not each.fired),
    ]
    if problems:
        if result.folder is not None:
            problems.append(f"to look into it: wncs report {result.folder}")
        pytest.fail("\n".join(problems))
    return result
