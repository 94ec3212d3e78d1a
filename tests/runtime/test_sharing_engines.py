"""A shared medium, antennas and urgency give one digest on every engine."""

import pytest

from wncs.emulator import run

PLANTS = [{"name": "calm", "a": 1.05}, {"name": "arm", "a": 1.2, "count": 2}]
FAULTS = [
    {"kind": "drop", "probability": 0.1},
    {"kind": "delay", "target": "payload", "probability": 0.1, "jitter": 2},
    {"kind": "fade", "plant": "calm", "symbols": "20-30", "depth": "10 dB"},
]
CONTROLLERS = {
    "round-robin": {"slots": 2},
    "weighted": {"slots": 1, "scheduler": "weighted", "grant_loss": "5%", "antennas": 2},
    "zero-forcing": {"antennas": 2, "precoding": "real-zero-forcing"},
    "urgency": {"selection": "urgency", "power": "1 dBm", "margin": "3 dB"},
}
OPTIONS = {
    "zmq": {"engine": "zmq", "group": 2},
    "shm": {"engine": "shm", "pack": True},
    "paced": {"engine": "zmq", "pace": 1},
}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param(
            name, options, marks=() if (name, options) == ("weighted", "zmq") else pytest.mark.slow
        )
        for name in CONTROLLERS
        for options in OPTIONS
    ],
)
def test_another_engine_gives_the_digest_of_local(name, options):
    scenario = {
        "run": {"rounds": 3, "symbols": 40, "between_rounds": "evolve", "sample_time": "4 ms"},
        "controller": CONTROLLERS[name],
        "channel": {"fading": "rayleigh", "pilots": 2},
        "plants": PLANTS,
        "faults": FAULTS,
    }
    local, other = run(scenario, engine="local"), run(scenario, **OPTIONS[options])
    assert any(plant["remote_rounds"] for plant in local.summary["plants"])
    assert (other.digest, other.summary["faults"]) == (local.digest, local.summary["faults"])


def test_urgency_reads_the_same_state_on_every_engine_when_samples_come_late():
    scenario = {
        "run": {"rounds": 12, "symbols": 10, "between_rounds": "hold"},
        "controller": {"selection": "urgency"},
        "plants": [{"a": 1.05, "sample_time": "12 us", "late_symbols": "apply"}],
        "faults": [{"kind": "delay", "target": "sensor", "delay": 3}],
    }
    assert run(scenario).digest == run(scenario, engine="local").digest
