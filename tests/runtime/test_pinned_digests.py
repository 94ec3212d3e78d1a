"""Every engine still gives the results of the release that first ran each scenario.

To pin a new scenario, run this file with the Python of the release that first runs it:
`PYTHONPATH=tests python -P tests/runtime/test_pinned_digests.py`.
Old pins are kept.
"""

import hashlib
import json
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from pinned_scenarios import FMU_SCENARIOS, PLATFORM_DEPENDENT, SCENARIOS, with_fmu

from wncs.emulator import run

PINS_FILE = Path(__file__).with_name("pinned_digests.json")
PINS = json.loads(PINS_FILE.read_text())
MODEL_EVENTS = (
    *("header_sent", "header_accepted", "header_rejected"),
    *("ack_received", "nack_received", "ack_timeout"),
    *("fault", "trip", "plant_round"),
)
ACROSS_PROCESSES = [
    ("one-plant", "zmq", {}),
    ("faults-together", "zmq", {}),
    ("faults-coded-uniform", "zmq", {"group": 2}),
    ("faults-fast", "zmq", {"group": 3}),
    ("fleet", "zmq", {"group": 23}),
    ("fleet-faults", "zmq", {"group": 45}),
    ("several-blocks", "zmq", {"group": 45}),
    ("states-faults-evolve", "zmq", {"group": 2}),
    ("states-plug-ins", "zmq", {}),
    ("uncompilable", "zmq", {}),
    ("loops-evolve", "zmq", {"group": 3}),
    ("filters-hold", "zmq", {}),
    ("functions-hold", "zmq", {}),
    ("loops-hold", "shm", {"pack": False, "group": 3}),
    ("filters-evolve", "shm", {"pack": True}),
    ("functions-evolve", "shm", {"pack": True}),
    ("trips-hold", "shm", {"pack": False, "group": 3}),
    ("faults-adaptive", "shm", {"pack": False, "group": 2}),
    ("law", "shm", {"pack": True}),
    ("several-blocks", "shm", {"pack": True}),
    ("states-faults-hold", "shm", {"pack": True}),
    ("slots-weighted-grants", "zmq", {"group": 2}),
    ("zero-forcing-loops", "zmq", {"group": 3}),
    ("urgency-loops-evolve", "zmq", {"group": 5}),
    ("lost-slots-loops", "zmq", {"group": 3}),
    ("zeros-mixed-evolve", "zmq", {"group": 12}),
    ("fmu-2-evolve", "zmq", {"group": 2}),
    ("slots-largest-error-evolve", "shm", {"pack": True}),
    ("real-zero-forcing-noisy", "shm", {"pack": False, "group": 2}),
    ("most_drifted-loops-hold", "shm", {"pack": True}),
    ("mixed-adaptive-evolve", "shm", {"pack": True}),
    ("late-both-evolve", "shm", {"pack": False, "group": 5}),
    *((name, "zmq", {}) for name in ("windows", "counts", "delay-trace")),
    *((name, "shm", {"pack": False, "group": 2}) for name in ("windows", "counts", "delay-trace")),
]
QUICK = {  # `make test-slow` runs the others
    *("zmq-one-plant", "zmq-faults-coded-uniform", "zmq-faults-fast", "zmq-several-blocks"),
    *("zmq-slots-weighted-grants", "shm-filters-evolve", "zmq-counts"),
    *("shm-trips-hold", "shm-law", "shm-states-faults-hold"),
}


def short_hash(data):
    return hashlib.sha256(data if isinstance(data, bytes) else data.encode()).hexdigest()[:16]


def this_platform():
    """All that chooses the routines of LAPACK and of the maths library."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    flags = {flag for line in lines if line.startswith("flags") for flag in line.split()}
    vectors = sorted(flags & {"avx2", "avx512f", "fma"})
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy")]
    return ", ".join([platform.machine(), " ".join(platform.libc_ver()), *libraries, *vectors])


def outcome(result, fields):
    """What is pinned of a run. Of events only `fields` count, so that more may be added."""
    events = [
        {key: value for key, value in event.items() if key in fields[event["event"]]}
        for event in result.iter_events(*MODEL_EVENTS)
    ]
    text = json.dumps(events, sort_keys=True)
    values = [event["cost"] or 0 for event in events if event["event"] == "plant_round"][-3:]
    flags = b""
    if result.has_trace:
        flags = result.signal("status").tobytes() + result.signal("arrival").tobytes()
        values += [float(np.nansum(np.abs(result.signal(name)))) for name in "xvru"]
    return {
        "digest": result.digest,
        "events": short_hash(text),
        "events_without_floats": short_hash(repr(json.loads(text, parse_float=lambda _: 0))),
        "status_and_arrival": short_hash(flags),
        "values": [float(f"{value:.10g}") for value in values],
    }


def play(name, **options):
    if name in SCENARIOS:
        return run(SCENARIOS[name], **options)
    with tempfile.TemporaryDirectory() as folder:
        return run(with_fmu(name, Path(folder, "lags.fmu")), **options)


def assert_pinned(name, **options):
    result = play(name, **options)
    assert result.status == "completed"
    got, pinned = outcome(result, PINS["fields"]), PINS["scenarios"][name]
    assert got["values"] == pytest.approx(pinned["values"], rel=1e-6)
    exact = ["status_and_arrival", "events_without_floats"]
    if this_platform() == pinned.get("platform", PINS["platform"]):
        exact += ["digest", "events"]
    elif name not in PLATFORM_DEPENDENT | FMU_SCENARIOS:
        exact += ["digest"]
    assert {key: got[key] for key in exact} == {key: pinned[key] for key in exact}


@pytest.mark.parametrize("name", SCENARIOS | FMU_SCENARIOS)
def test_local(name):
    assert_pinned(name, engine="local")


@pytest.mark.parametrize(
    ("name", "engine", "options"),
    [
        pytest.param(*case, id=name, marks=[] if name in QUICK else pytest.mark.slow)
        for case in ACROSS_PROCESSES
        for name in [f"{case[1]}-{case[0]}"]
    ],
)
def test_across_processes(name, engine, options):
    assert_pinned(name, engine=engine, **options)


def pin_new_scenarios():
    results = {
        name: play(name, engine="local")
        for name in SCENARIOS | FMU_SCENARIOS
        if name not in PINS["scenarios"]
    }
    fields = PINS.get("fields") or {
        kind: sorted({key for r in results.values() for e in r.iter_events(kind) for key in e})
        for kind in MODEL_EVENTS
    }
    for name, result in results.items():
        assert all(fault["fired"] for fault in result.summary["faults"]), f"{name}: a fault is idle"
    here = {"platform": this_platform()}
    pins = PINS["scenarios"] | {name: outcome(r, fields) | here for name, r in results.items()}
    head = json.dumps({"platform": PINS.get("platform", this_platform()), "fields": fields})
    rows = ",\n".join(f"{json.dumps(name)}: {json.dumps(pin)}" for name, pin in pins.items())
    PINS_FILE.write_text(f'{head[:-1]},\n"scenarios": {{\n{rows}\n}}}}\n')


if __name__ == "__main__":
    pin_new_scenarios()
