"""Wait for every node to join, saying who is missing."""

from __future__ import annotations

import time

from wncs.emulator.coordinator.network import Network
from wncs.emulator.results.events import Waiting
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.wording import listed

_LONGEST_COMPILING_S = 300.0


async def await_nodes(network: Network, recorder: Recorder) -> None:
    timeout_s, began_s = recorder.scenario.run.join_timeout_s, time.monotonic()
    deadline_s, next_word_s = began_s + timeout_s, 0.0
    entries, address = network.registry.entries, network.router.address

    place = address or (recorder.folder if network.registry.external_plants else None)

    def all_have_joined() -> bool:
        nonlocal deadline_s, next_word_s
        missing, now_s = [entry.title for entry in entries if not entry.is_ready], time.monotonic()
        if network.is_compiling and not any(entry.child for entry in entries):
            deadline_s = min(now_s, began_s + _LONGEST_COMPILING_S) + timeout_s
            next_word_s = now_s
        if missing and now_s > deadline_s:
            absent = [entry for entry in entries if not entry.is_ready]
            how = ""
            if address and not all(entry.is_external_plant for entry in absent):
                how += f"start each with `wncs node ROLE --join {address}`, or "
            if any(entry.is_external_plant for entry in absent):
                how += f"start your plant, and let it join {place}, or "
            raise RunError(
                f"gave up after {timeout_s:g} s, still missing {listed(missing, 8)}; "
                f"{how}raise run.join_timeout"
            )
        if missing and now_s > next_word_s:
            next_word_s = now_s + 0.5
            recorder.tell(Waiting(missing, deadline_s - now_s, str(place) if place else None))
        return not missing

    await network.until(all_have_joined)
