"""The functions `run` and `run_async`, which run a scenario on any engine."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from wncs.emulator.results.events import Compiling
from wncs.emulator.results.recorder import Observer, Recorder, Watcher, watcher_for
from wncs.emulator.results.recovery import with_slots_that_a_killed_run_lost
from wncs.emulator.results.result import RunResult
from wncs.emulator.results.run_end import close_run
from wncs.emulator.results.warnings import before_run
from wncs.emulator.results.warnings.room import room_warnings
from wncs.emulator.runtime.calibration import calibrated
from wncs.emulator.runtime.options import Options
from wncs.emulator.runtime.simulator import check_scheduler
from wncs.emulator.scenario import Scenario, load_scenario, resolve
from wncs.emulator.support.errors import InputError, RunError, WncsError
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.support.suggestions import suggestion
from wncs.protocol.settings import Settings

ScenarioSource = Scenario | str | os.PathLike[str] | Mapping[str, Any] | None
Engine = Callable[[Recorder, Interrupts], None]


class RunOptions(TypedDict, total=False):
    out: str | os.PathLike[str] | None
    overwrite: bool
    engine: str
    group: int
    pace: float | Literal["auto"] | None
    pack: bool | None
    cores: Iterable[int] | None
    priority: bool
    listen: str | None
    external: str | Iterable[str]
    key: str | os.PathLike[str] | None
    insecure: bool
    on_event: Observer | None


def run(scenario: ScenarioSource = None, **options: Unpack[RunOptions]) -> RunResult:
    """Run a scenario and return its result.

    Args:
        scenario: a `Scenario`, the path of a scenario file, or a dict of its tables. None runs
            the built-in two plants.
        out: the folder to record the run in. Without it, the run is kept in memory.
        overwrite: replace an earlier run in `out`.
        engine: "zmq" (the default), "shm" or "local".
        group: how many plants share one actuator process and one plant process.
        pace: hold the payload to the wall clock, this many times slower. 1 is real time, and
            "auto" is the fastest pace that the host sustains. Without it, the run is not paced.
        pack: on "shm", put the roles in only as many processes as there are cores.
        cores: the numbers of the cores to run on.
        priority: ask for real-time scheduling.
        listen: the HOST:PORT at which nodes join.
        external: the nodes that others start, such as ["actuator:arm"], or "all".
        key: the path of the coordinator's key, from `wncs keys`.
        insecure: listen beyond loopback without keys or encryption.
        on_event: a function that is called with each event, a dict, as it is recorded.

    Raises:
        InputError: the scenario or an option is invalid, and nothing was started.
        RunError: the run failed. The error's `result` holds the finished rounds. A failed
            expectation raises nothing; see `RunResult.passed`.

    >>> from wncs.emulator import run
    >>> result = run({"run": {"rounds": 3}, "plants": [{"name": "arm"}]}, engine="local")
    >>> result.status, result.plant("arm")["remote_rounds"]
    ('completed', 3)
    """
    return run_watched(scenario, None, **options)


def run_watched(
    scenario: ScenarioSource, watcher: Watcher | None, /, **options: Unpack[RunOptions]
) -> RunResult:
    """`run`, for the emulator's own views."""
    interrupts = Interrupts()
    with interrupts.from_signals():
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            pass
        else:  # a notebook: its event loop cannot be entered twice
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(_run, scenario, options, interrupts, watcher).result()
        return _run(scenario, options, interrupts, watcher)


async def run_async(scenario: ScenarioSource = None, **options: Unpack[RunOptions]) -> RunResult:
    """Run a scenario without blocking the event loop. The arguments are those of `run`.

    Cancelling it ends the run as "interrupted". The coordinator has its own thread and event
    loop, so neither it nor the caller delays the other. `on_event` is called on the caller's loop.

    >>> import asyncio
    >>> from wncs.emulator import run_async
    >>> scenario = {"run": {"rounds": 3}, "plants": [{"name": "arm"}]}
    >>> asyncio.run(run_async(scenario, engine="local")).rounds
    3
    """
    loop, interrupts = asyncio.get_running_loop(), Interrupts()
    failures: list[Exception] = []
    if observer := options.get("on_event"):

        def deliver(event: dict[str, Any]) -> None:
            try:
                observer(event)
            except Exception as error:
                failures.append(error)
                interrupts.request()

        options["on_event"] = lambda event: loop.call_soon_threadsafe(deliver, event)

    def run_to_the_end() -> RunResult | None:
        with contextlib.suppress(KeyboardInterrupt):
            return _run(scenario, options, interrupts)
        return None

    with ThreadPoolExecutor(1) as thread:
        running = loop.run_in_executor(thread, run_to_the_end)
        try:
            result = await asyncio.shield(running)
        except asyncio.CancelledError:
            interrupts.request()
            await asyncio.gather(running, return_exceptions=True)
            raise
    if result is None or failures:
        raise failures[0]
    return result


def _run(
    source: ScenarioSource,
    given: RunOptions,
    interrupts: Interrupts,
    watcher: Watcher | None = None,
) -> RunResult:
    fields: dict[str, Any] = dict(given)
    for unknown in fields.keys() - RunOptions.__optional_keys__:
        hint = suggestion(unknown, sorted(RunOptions.__optional_keys__))
        raise InputError(f"a run has no option {unknown!r}; {hint}")
    out, overwrite = fields.pop("out", None), fields.pop("overwrite", False)
    observer, options = fields.pop("on_event", None), Options(**fields)
    watcher = watcher_for(observer) if observer else watcher
    if out == "":
        raise InputError("out is empty; name a folder, or leave it out to keep the run in memory")
    with contextlib.ExitStack() as resources:
        with interrupts.at_once():
            scenario = with_slots_that_a_killed_run_lost(source, load_scenario(source))
            options.check(scenario, has_folder=out is not None)
            settings = calibrated(resolve(scenario), lambda: _announce_compiling(watcher))
            check_scheduler(settings.controller)
            engine = resources.enter_context(_engine(settings, options))
        folder = None if out is None else Path(out)
        recorder = Recorder(scenario, settings, folder, overwrite, watcher, interrupts)
        resources.callback(recorder.store.close)
        try:
            recorder.start(options.engine, is_observed=bool(observer))
            for warning in before_run(scenario, settings):
                recorder.notice(warning)
            room = room_warnings(settings, folder, options.pace)
            for warning in (*options.warnings(scenario), *room):
                recorder.notice(warning)
            engine(recorder, interrupts)
            return close_run(recorder, "completed", None)
        except KeyboardInterrupt:
            close_run(recorder, "interrupted", "the run was interrupted")
            raise
        except (WncsError, OSError) as cause:
            error = RunError(_describe(cause, recorder.folder))
            error.result = close_run(recorder, "failed", str(error))
            raise error from None
        except Exception as cause:
            close_run(recorder, "failed", f"{type(cause).__name__}: {cause}")
            raise


def _announce_compiling(watcher: Watcher | None) -> None:
    if watcher:
        watcher([Compiling()])


@contextlib.contextmanager
def _engine(settings: Settings, options: Options) -> Iterator[Engine]:
    """Prepare the engine. All checks that can refuse a run come before its folder is touched."""
    if options.engine == "local":
        from wncs.emulator.runtime.local import run_local

        yield lambda recorder, interrupts: run_local(settings, recorder, interrupts)
    else:
        from wncs.emulator.coordinator.network_run import prepare_network

        with prepare_network(settings, options) as engine:
            yield engine


def _describe(cause: Exception, folder: Path | None) -> str:
    if not isinstance(cause, OSError):
        return str(cause)
    reason = cause.strerror or str(cause)
    if folder is not None and cause.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{folder} cannot be written ({reason}); free some space, or set run.trace = false"
    return f"the system refused the run something: {reason}"
