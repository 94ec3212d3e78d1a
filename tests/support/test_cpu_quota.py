import contextlib
import math
import os

import pytest

from wncs.emulator import Scenario
from wncs.emulator.coordinator import placement
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve
from wncs.emulator.support import cpu_quota
from wncs.emulator.support.workers import usable_cores

V1, V2 = "cgroup cgroup rw,cpu,cpuacct", "cgroup2 cgroup2 rw"


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """Lay out what the kernel shows to a process on a host with eight cores."""
    monkeypatch.setattr(cpu_quota, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)))

    def lay_out(membership, filesystem, root, files):
        (tmp_path / "cgroup").write_text(membership + "\n")
        (tmp_path / "mountinfo").write_text(
            "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
            f"30 22 0:26 {root} {tmp_path}/the\\040tree rw shared:4 - {filesystem}\n"
        )
        for name, text in files.items():
            file = tmp_path / "the tree" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(f"{text}\n")

    return lay_out


def v1(folder, quota_us):
    return {f"{folder}/cpu.cfs_quota_us": quota_us, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("membership", "filesystem", "root", "files", "quota", "workers"),
    [
        ("0::/", V2, "/", {"cpu.max": "150000 100000"}, 1.5, 2),
        ("0::/a/b", V2, "/", {"a/b/cpu.max": "max 100000", "a/cpu.max": "3000 1000"}, 3, 3),
        ("0::/a/b", V2, "/", {"a/b/cpu.max": "500 1000", "a/cpu.max": "3000 1000"}, 0.5, 1),
        ("0::/a", V2, "/", {"a/cpu.max": "max 100000", "b/cpu.max": "1000 1000"}, math.inf, 8),
        ("0::/a", V2, "/", {"a/cpu.max": "64000 1000"}, 64, 8),
        ("4:cpu,cpuacct:/job/7\n3:cpuset:/\n0::/", V1, "/", v1("job/7", 200000), 2, 2),
        ("4:cpu,cpuacct:/job/7", V1, "/", v1("job/7", -1) | v1("job", 400000), 4, 4),
        ("4:cpu,cpuacct:/docker/1f", V1, "/docker/1f", v1(".", 250000), 2.5, 3),
        ("4:cpu,cpuacct:/", V1, "/", v1(".", -1), math.inf, 8),
        ("nonsense", V2, "/", {}, math.inf, 8),
    ],
)
def test_a_sweep_keeps_to_the_tightest_quota(
    control_groups, membership, filesystem, root, files, quota, workers
):
    control_groups(membership, filesystem, root, files)
    assert (cpu_quota.quota_cores(), usable_cores()) == (quota, workers)


@pytest.mark.parametrize(
    ("quota_us", "chosen", "processes"),
    [("max", None, 4), (2500, None, 2), (1000, None, 1), (500, None, 1), (1000, (0, 1), 2)],
)
def test_shm_spins_on_no_more_cores_than_the_quota_covers(
    control_groups, monkeypatch, quota_us, chosen, processes
):
    control_groups("0::/a", V2, "/", {"a/cpu.max": f"{quota_us} 1000"})
    monkeypatch.setattr(placement, "_claim_free_cores", lambda cores, count, _: cores[:count])
    options = Options("shm", pace=1.0, cores=chosen)
    placed = placement.place(resolve(Scenario(plants=[{}])), options, contextlib.ExitStack())
    assert len(placed.processes) == len({each.cores for each in placed.processes}) == processes
