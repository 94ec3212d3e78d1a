"""The memory and the disk that a run takes."""

import shutil
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from processes import two_plants

from wncs.emulator import run


def room_warnings(scenario, **options):
    result = run(scenario, engine="local", **options)
    return [text for text in result.summary["warnings"] if "will be full" in text]


@pytest.mark.parametrize("trace", [True, False])
def test_a_run_that_cannot_fit_on_the_disk_says_so_as_it_starts(tmp_path, monkeypatch, trace):
    scenario = two_plants(rounds=200, symbols=500, trace=trace)
    assert room_warnings(scenario, out=tmp_path / "whole") == []
    size = sum(file.stat().st_size for file in (tmp_path / "whole").rglob("*"))
    for share in (1.0, 0.9 if trace else 0.4):
        free, kinds = SimpleNamespace(free=int(share * size)), []
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: free)
        options = {"out": tmp_path / str(share), "on_event": kinds.append}
        warnings = room_warnings(scenario, **options)
        assert len(warnings) == (share < 1)
    assert ("run.trace = false" in warnings[0]) == trace
    assert [event["event"] for event in kinds[:2]] == ["run_started", "notice"]


def test_so_does_one_that_cannot_fit_in_memory(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1_000_000))
    (warning,) = room_warnings(two_plants(rounds=10, symbols=2000))
    assert "at least 1.4 MB, but they are kept in memory, which has 1.0 MB free" in warning
    assert "by round 7" in warning


_PEAK = """
import re, sys
from wncs.emulator import run
result = run(
    {
        "run": {"rounds": 1, "symbols": 10},
        "controller": {"power": "50 dBm"},
        "header": {"repetition": int(sys.argv[1]), "retries": 3},
        "plants": [{"count": 1000}],
        "faults": [{"kind": "corrupt", "target": "header", "attempts": "0-2"}],
    },
    engine="local",
)
assert {event["attempts"] for event in result.events("plant_round")} == {4}
print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
"""


@pytest.mark.slow
def test_long_headers_for_many_plants_take_bounded_memory():
    def peak_mb(repetition):
        return int(subprocess.check_output([sys.executable, "-c", _PEAK, str(repetition)])) / 1000

    assert peak_mb(1024) < peak_mb(1) + 300
