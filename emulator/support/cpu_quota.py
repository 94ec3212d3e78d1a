"""The share of processor time that Linux's control groups allow, as in a container."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

_PROCESS = Path("/proc/self")


def quota_cores() -> float:
    """The tightest quota of this process's group and of those above it, or infinity."""
    try:
        return min(map(_quota_cores_of, _group_folders()), default=math.inf)
    except (OSError, ValueError):
        return math.inf


def _group_folders() -> Iterator[Path]:
    groups = {}
    for line in os.fsdecode((_PROCESS / "cgroup").read_bytes()).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for line in os.fsdecode((_PROCESS / "mountinfo").read_bytes()).splitlines():
        mount, _, filesystem = line.partition(" - ")
        if group_path := groups.get(filesystem.partition(" ")[0]):
            # A container may mount just its own branch of the tree, whose path is `root`.
            root, mount_point = map(_unescaped, mount.split(" ")[3:5])
            for ancestor in (group_path, *group_path.parents):
                if ancestor.is_relative_to(root) and ".." not in ancestor.parts:
                    yield mount_point / ancestor.relative_to(root)


def _unescaped(field: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field))


def _quota_cores_of(folder: Path) -> float:
    """No quota is "max" in version 2 of control groups, and -1 in version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            text = " ".join((folder / name).read_text() for name in names)
            quota_us, period_us = map(int, text.split())
            if quota_us > 0 and period_us > 0:
                return quota_us / period_us
    return math.inf
