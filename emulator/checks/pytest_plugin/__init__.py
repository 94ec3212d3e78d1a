"""Pytest fixtures that run a scenario with faults, so that a test can assert on its events.

Pytest loads this for every project in the environment, so it imports the emulator only on use.
For the same reason it is installed a second time, as `_wncs_pytest`: a project may have a `wncs` of
its own.
"""

from __future__ import annotations

import contextlib
import itertools
import os
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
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

    `wncs_run(scenario=None, *, faults=(), values=None, actuator=None, expect_lost_node=False,
    check=True, **options)`

    Args:
        scenario: as for `run`, but a path is relative to the test's file.
        faults: dicts with the keys of [[faults]], which are added to the scenario's own.
        values: keys to change, as for `Scenario.with_values`.
        actuator: the command of a program that is each plant's actuator, on zmq. `{address}`,
            `{plant}` and `{key}` in it are filled in.
        expect_lost_node: the test is meant to lose a node, and fails if it loses none.
        check: fail the test on a violated invariant, a lost node, a failed [[expect]] or a fault
            that never fired.
        options: as for `run`. By default the engine is that of --wncs-engine, and `out` is a
            temporary folder.

    >>> lost = {"kind": "drop", "target": "header", "plant": "plant-1", "rounds": 1, "attempts": 0}
    >>> result = wncs_run(faults=[lost], values={"run.rounds": 2})
    >>> [event["attempts"] for event in result.events("plant_round", plant="plant-1")]
    [1, 2]
    """

    def run_checked(
        scenario: Any = None, *, check: bool = True, expect_lost_node: bool = False, **given: Any
    ) -> RunResult:
        __tracebackhide__ = True
        from wncs.emulator.api.runs import run

        with _prepared(request, scenario, **given) as (arguments, endings):
            result = run(**arguments)
            return _checked(result, expect_lost_node, endings) if check else result

    return run_checked


@pytest.fixture
def wncs_run_async(request: pytest.FixtureRequest) -> Callable[..., Awaitable[RunResult]]:
    """The same as `wncs_run`, as a coroutine function for async tests.

    >>> import asyncio
    >>> asyncio.run(wncs_run_async(values={"run.rounds": 2})).rounds
    2
    """

    async def run_checked(
        scenario: Any = None, *, check: bool = True, expect_lost_node: bool = False, **given: Any
    ) -> RunResult:
        __tracebackhide__ = True
        from wncs.emulator.api.runs import run_async

        with _prepared(request, scenario, **given) as (arguments, endings):
            result = await run_async(**arguments)
            return _checked(result, expect_lost_node, endings) if check else result

    return run_checked


@contextlib.contextmanager
def _prepared(
    request: pytest.FixtureRequest,
    source: Any,
    faults: Iterable[Mapping[str, Any]] = (),
    values: Mapping[str, Any] | None = None,
    actuator: Any = None,
    **options: Any,
) -> Iterator[tuple[dict[str, Any], Callable[[], list[str]]]]:
    """The arguments of `run`, and a function that tells how the actuator's processes failed."""
    from wncs.emulator.checks.own_actuator import ActuatorPrograms, own_actuator
    from wncs.emulator.scenario import load_scenario
    from wncs.emulator.support.errors import RunError

    if isinstance(source, str | os.PathLike):
        source = request.path.parent / source
    scenario = load_scenario(source).with_values(values or {})
    added = [faults] if isinstance(faults, Mapping) else list(faults)
    scenario = scenario.with_values({"faults": [*scenario.faults, *added]})
    if "out" not in options:
        options["out"] = request.getfixturevalue("tmp_path_factory").mktemp("wncs") / "run"
    options["scenario"] = scenario
    if actuator is None:
        yield {"engine": request.config.getoption("wncs_engine")} | options, list
        return
    with own_actuator(actuator) as own, ActuatorPrograms(own, scenario, options) as programs:
        try:
            yield programs.options, programs.endings
        except RunError as error:
            for ending in programs.endings():
                if ending not in str(error):
                    error.add_note(ending)
            raise


def _checked(result: RunResult, expects_loss: bool, endings: Callable[[], list[str]]) -> RunResult:
    __tracebackhide__ = True
    from wncs.emulator.results.events import NodeLost
    from wncs.emulator.results.invariants.violations import violations

    summary = result._summary
    problems = [
        *map(str, itertools.islice(violations(result), _MOST_VIOLATIONS_SHOWN)),
        *(verdict.text for verdict in summary.expectations if not verdict.passed),
        *(f"the fault {each.name} never fired" for each in summary.faults if not each.fired),
    ]
    losses = [each.text for each in result._events(NodeLost)]
    if losses and not expects_loss:
        problems += [*losses, *endings(), "if that is meant, pass expect_lost_node=True"]
    elif expects_loss and not losses:
        problems.append("no node was lost, though expect_lost_node is true")
    if problems:
        if result.folder is not None:
            problems.append(f"to look into it: wncs report {result.folder}")
        pytest.fail("\n".join(dict.fromkeys(problems)))
    return result
