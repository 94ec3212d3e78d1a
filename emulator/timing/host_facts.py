"""What about a host decides whether it keeps time."""

from __future__ import annotations

import functools
import math
import os
import platform
import sys
from pathlib import Path

from msgspec import Struct

from wncs.emulator.support.cpu_quota import quota_cores


class HostFacts(Struct):
    """A fact that the system does not tell is None."""

    processor: str | None = None
    cores: int | None = None  # that this process may use
    kernel: str | None = None
    cpu_quota: float | None = None  # in cores
    governor: str | None = None
    load: float | None = None  # the mean number of runnable processes in the last minute

    def phrases(self) -> dict[str, str]:
        """Each fact in words, by its name."""
        quota = "none" if self.cpu_quota is None else f"{self.cpu_quota:g} cores"
        known = {
            "processor": self.processor,
            "cores": self.cores,
            "kernel": self.kernel,
            "CPU quota": quota,
            "governor": self.governor,
            "load": self.load,
        }
        return {name: "unknown" if fact is None else str(fact) for name, fact in known.items()}


def host_facts() -> HostFacts:
    cores = _usable_cores()
    return HostFacts(
        processor=_processor(),
        cores=len(cores),
        kernel=f"{platform.system()} {platform.release()}",
        cpu_quota=_cpu_quota(),
        governor=_governor(cores[-1]),
        load=round(os.getloadavg()[0], 2) if hasattr(os, "getloadavg") else None,
    )


def _usable_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@functools.cache
def _processor() -> str | None:
    """The model's name, or the architecture where Linux gives none, as on ARM."""
    try:
        with Path("/proc/cpuinfo").open(errors="replace") as lines:
            named = next(line for line in lines if line.startswith("model name"))
        return named.partition(":")[2].strip()
    except (OSError, StopIteration):
        return platform.machine() or None


@functools.cache  # reading it takes a good part of a short run in a sweep
def _cpu_quota() -> float | None:
    return quota if math.isfinite(quota := quota_cores()) else None


def _governor(core: int) -> str | None:
    path = Path(f"/sys/devices/system/cpu/cpu{core}/cpufreq/scaling_governor")
    try:
        return path.read_text().strip()
    except OSError:
        return None
