"""Set a networked run up, and take it down again whatever happens."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import psutil

from wncs.emulator.coordinator.admission import Admission
from wncs.emulator.coordinator.launcher_process import Launcher
from wncs.emulator.coordinator.network import Network
from wncs.emulator.coordinator.node_registry import NodeRegistry
from wncs.emulator.coordinator.placement import Placement, place
from wncs.emulator.coordinator.round_scheduler import RoundScheduler
from wncs.emulator.coordinator.router import Router
from wncs.emulator.coordinator.shared_memory import SharedMemory, check_plugins_compile
from wncs.emulator.results.journal import Journal
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.results.stores import TIMELINE
from wncs.emulator.runtime.options import Options
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.transport.sockets import ADDRESS_FILE, allow_files
from wncs.protocol.settings import Settings

_NODE_BYTES = 6 << 20  # beyond what forked nodes share


@contextlib.contextmanager
def prepare_network(
    settings: Settings, options: Options
) -> Iterator[Callable[[Recorder, Interrupts], None]]:
    """Claim cores, sockets and memory, or raise InputError. Yields the function that runs."""
    with contextlib.ExitStack() as resources:
        if options.engine == "shm":
            check_plugins_compile(settings)
        placement = place(settings, options, resources)
        external = [options.external] if isinstance(options.external, str) else options.external
        registry = NodeRegistry(settings.plants, placement, external)
        files = 2 * len(registry.entries) + 256
        if (limit := allow_files(files)) < files:
            raise InputError(
                f"{len(registry.entries)} nodes need {files} open files, and the system allows "
                f"{limit}; put more plants in each with --group, or raise `ulimit -n`"
            )
        own = sum(not entry.external for entry in registry.entries)
        if own * _NODE_BYTES > (free := psutil.virtual_memory().available):
            raise InputError(
                f"{own:,} nodes need {own * _NODE_BYTES >> 20:,} MB of memory, and {free >> 20:,} "
                "MB is free; put more plants in each with --group"
            )
        router = resources.enter_context(contextlib.closing(Router(options)))
        memory = None
        if options.engine == "shm":
            memory = resources.enter_context(contextlib.closing(SharedMemory(settings, placement)))
        yield _NetworkRun(options, placement, registry, router, memory).run


@dataclass
class _NetworkRun:
    options: Options
    placement: Placement
    registry: NodeRegistry
    router: Router
    memory: SharedMemory | None

    def run(self, recorder: Recorder, interrupts: Interrupts) -> None:
        options, registry, router, memory = self.options, self.registry, self.router, self.memory
        limits, settings = recorder.scenario.run, recorder.settings
        with contextlib.ExitStack() as records, contextlib.ExitStack() as nodes:
            if memory and options.pace and all(each.alone for each in self.placement.processes):
                with contextlib.suppress(OSError):  # the results then come as messages
                    memory.journal = Journal.create(recorder.folder, registry.groups)
                    records.callback(memory.journal.close)
            launcher = None
            if own := [entry for entry in registry.entries if not entry.external]:
                endpoint = router.private_endpoint
                launcher = Launcher(own, settings, endpoint, options.engine, limits.join_timeout_s)
                nodes.callback(launcher.stop)
                nodes.enter_context(launcher.suspended_with_us())
            if recorder.folder:
                nodes.callback((recorder.folder / ADDRESS_FILE).unlink, missing_ok=True)
                (recorder.folder / ADDRESS_FILE).write_text(router.private_endpoint + "\n")
            if self.placement.notice:
                recorder.notice(self.placement.notice)
            timeout_s = limits.node_timeout_s
            admission = Admission(settings, options, timeout_s, registry, router, memory)
            network = Network(registry, admission, router, launcher, memory, recorder, interrupts)
            scheduler = RoundScheduler(network, recorder, options, memory, self.placement)
            records.callback(self._record_timing, recorder, scheduler)
            status, error, can_record = "completed", None, True
            try:
                with asyncio.Runner() as runner:  # its `run` would take over Ctrl-C
                    runner.get_loop().run_until_complete(scheduler.run())
            except KeyboardInterrupt:
                status, error = "interrupted", "it was interrupted"
                interrupts.requested = False  # so that only a second one stops the recording
                raise
            except Exception as cause:
                status, error, can_record = "failed", str(cause), isinstance(cause, RunError)
                raise
            finally:
                if memory:
                    memory.give_up_turns_before(1 << 62)
                network.end(status, error)
                if can_record:
                    records.callback(scheduler.record_the_rest, interrupts)

    def _record_timing(self, recorder: Recorder, scheduler: RoundScheduler) -> None:
        recorder.timing |= scheduler.figures.summary()
        recorder.timing |= {"pace": scheduler.pacing.pace, "placement": self.placement.text}
        with contextlib.suppress(OSError):  # on a full disk, the cause of the end matters more
            recorder.store.write_json(TIMELINE, {"spans": scheduler.figures.timeline.entries()})
            if count := recorder.dropped_messages:
                recorder.notice(f"{count:,} malformed or stray messages were dropped")
