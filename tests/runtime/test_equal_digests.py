"""Seeded random scenarios give the same bits and events on every engine, grouping and pace."""

import os
import random

import numpy as np
import pytest
from processes import slow, two_plants
from real_plants import FILTERED, FUNCTIONS, LINEAR, designed

from wncs.emulator import InputError, Scenario, run

CASES = int(os.environ.get("WNCS_RANDOM_SCENARIOS", "14"))
QUICK_SEEDS = (0, 6)  # 14 plants under six faults, and a paced run in fast fading
DESIGNS = [
    {"design": "optimal"},
    {"design": "fixed-g", "g": 1000},
    {"design": "fixed-k", "k": -0.1},
    {"design": "manual"},
    {"design": "coded", "code": "bch(15,11)", "quantiser": "uniform"},
    {"design": "coded", "modulation": "256qam"},
    {"design": "adaptive"},
]
CHANNELS = [
    {"fading": "static", "pilots": 4},
    {"fading": "rayleigh"},
    {"fading": "fast", "sign_error": 0.02},
    {"fading": "rician", "k_factor": 3, "doppler": "10 Hz", "antennas": 2},
    {"fading": "trace", "trace_unit": "power", "trace_repeat": True},
]
FAULTS = [
    {"kind": "drop", "burst": 3},
    {"kind": "corrupt"},
    {"kind": "delay", "delay": 2, "jitter": 3},
    {"kind": "duplicate"},
    {"kind": "reorder"},
    {"kind": "jam", "power": "-25 dBm"},
    {"kind": "fade"},
    {"kind": "forge"},
    {"kind": "replay"},
    {"kind": "inject"},
    {"kind": "stuck"},
    {"kind": "silent", "node": "actuator"},
    {"kind": "silent", "node": "plant"},
]
OF_THE_HOST = ("run_started", "node_joined", "notice", "round")


def random_plant(draw, name, design):
    plant = {
        "name": name,
        "count": draw.choice([1, 1, 2, 14]),
        "a": draw.choice([1.5, -1.2, 1.01, 0.9]),
        "disturbance_variance": draw.uniform(0.01, 0.3),
        "initial_state": draw.uniform(-1, 1),
        "power_gain": 10 ** draw.uniform(-4.5, -3),
        "self_control": draw.choice(["zero", "hold", "predict"]),
        "trip_limit": draw.choice([10, 1e6]),
    }
    if design == "manual":
        plant |= {"k": -0.5, "g": plant["a"] / (0.5 * plant["power_gain"] ** 0.5)}
    elif draw.random() < 0.3:
        plant |= {"a": [[1.05, 0.1], [0, 0.95]], "b": [0, 1], "r": 0.1, "initial_state": [1, 0]}
    return plant


def random_scenario(seed):
    draw = random.Random(seed)
    controller = DESIGNS[seed % len(DESIGNS)]
    while True:
        plants = [random_plant(draw, name, controller["design"]) for name in "abc"[: seed % 3 + 1]]
        channel = dict(draw.choice(CHANNELS))
        if channel["fading"] == "trace":
            columns = sum(plant["count"] for plant in plants)
            channel["trace"] = np.random.default_rng(seed).uniform(1e-5, 1e-3, (2, columns))
            plants = [{k: v for k, v in plant.items() if k != "power_gain"} for plant in plants]
        faults = [
            fault | {"probability": 0.15} | draw.choice([{}, {"plant": "a"}, {"rounds": "1-"}])
            for fault in draw.sample(FAULTS, draw.choice([0, 3, 6]))
        ]
        between = draw.choice(["reset", "hold", "evolve"])
        symbols = 50 if faults else 700  # every firing is an event, which takes time
        try:
            return Scenario(
                run={"seed": seed, "rounds": 3, "symbols": symbols, "between_rounds": between},
                controller=controller
                | {"power": f"{draw.choice([12, 20, 30])} dBm"}
                | draw.choice([{}, {"peak_power": "22 dBm"}]),
                channel=channel,
                header={"max_repetition": 2, "retries": draw.choice([0, 3])},
                plants=plants,
                faults=faults,
            )
        except InputError:  # such as a state-space plant in fast fading
            continue


def random_loops(seed):
    """Plants with many features, beside one with none. A node compiles its kernel for many."""
    draw = random.Random(seed)
    *others, plain = LINEAR
    plants = [plain, *draw.sample(others + FILTERED + FUNCTIONS * (seed % 4 == 3), seed % 3 + 2)]
    plants = [
        plant
        | {"count": draw.choice([1, 1, 2, 7])}
        | draw.choice([{}, {"late_symbols": "apply"}])
        | draw.choice([{}, {}, {"sample_time": "3 ms"}])
        for plant in draw.sample(plants, len(plants))
    ]
    design = draw.choice(["optimal", "optimal", "manual"])
    between = ["reset", "hold", "evolve"][seed // 2 % 3]
    return Scenario(
        run={"seed": seed, "rounds": 3, "symbols": 50, "sample_time": "1 ms"}
        | {"between_rounds": between},
        controller={"design": design, "power": "35 dBm"}
        | draw.choice([{}, {"peak_power": "35 dBm"}]),
        channel=draw.choice([CHANNELS[0], CHANNELS[1], CHANNELS[3]]),
        header={"max_repetition": 2},
        plants=plants if design == "manual" else list(map(designed, plants)),
        faults=[fault | {"probability": 0.1} for fault in draw.sample(FAULTS, 6)],
    )


def of_the_model(result):
    return [event for event in result.iter_events() if event["event"] not in OF_THE_HOST]


def assert_same(result, expected):
    assert result.status == "completed"
    for name in expected.summary["signals"]:
        np.testing.assert_array_equal(result.signal(name), expected.signal(name), name)
    assert result.digest == expected.digest
    assert of_the_model(result) == of_the_model(expected)
    assert result.summary["plants"] == expected.summary["plants"]
    assert result.summary["faults"] == expected.summary["faults"]
    assert result.summary["dropped_messages"] == 0


@pytest.mark.parametrize(
    "seed", [seed if seed in QUICK_SEEDS else slow(seed) for seed in range(CASES)]
)
def test_random_scenario(seed):
    assert_same_on_every_engine(random_scenario(seed), seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_random_loops(seed):
    assert_same_on_every_engine(random_loops(seed), seed)


def assert_same_on_every_engine(scenario, seed):
    expected = run(scenario, engine="local")
    plants = len(expected.plant_names)
    group = max(-(-plants // 3), [1, 2, 99][seed // 2 % 3])
    assert_same(run(scenario, group=group), expected)
    shm = [{"group": group}, {"pack": True}, {"pace": 1}, {"pack": True, "cores": [some_core()]}]
    assert_same(run(scenario, engine="shm", **shm[seed % len(shm)]), expected)


def some_core():
    return min(os.sched_getaffinity(0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "symbols", "faulted"),
    [(1, 1300, False), (1, 1300, True), (40, 1800, False), (40, 1800, True)],
)
def test_memory_is_kept_through_long_rounds(count, symbols, faulted):
    """An engine works in pieces of 512 to 32,768 values, and no role may forget between them."""
    loss = {"kind": "drop", "target": "payload", "probability": 0.01}
    scenario = {
        "run": {"rounds": 2, "symbols": symbols, "between_rounds": "hold"},
        "controller": {"power": "35 dBm"},
        "plants": [{"count": count, "a": 1.1, "self_control": "predict"}],
        "faults": [loss] if faulted else [],
    }
    expected = run(scenario, engine="local")
    assert all(plant["remote_rounds"] == 2 for plant in expected.summary["plants"])
    assert not expected.events("trip")
    assert_same(run(scenario, group=count), expected)
    assert_same(run(scenario, engine="shm", pack=True), expected)


@pytest.mark.slow
def test_rounds_of_several_blocks():
    scenario = {
        "run": {"rounds": 2, "symbols": 150, "between_rounds": "hold"},
        "controller": {"power": "50 dBm"},
        "plants": [{"count": 1000, "a": 1.1}],
        "faults": [{"kind": "delay", "target": "payload", "probability": 0.002}],
    }
    expected = run(scenario, engine="local")
    assert_same(run(scenario, group=600), expected)
    assert_same(run(scenario, engine="shm", pack=True, pace=50), expected)


@pytest.mark.slow
def test_loops_keep_their_memory_from_block_to_block():
    """`local` plays these rounds in blocks of 256 slots, and one plant alone in a single block."""
    late = {"kind": "delay", "target": ["payload", "sensor"], "jitter": 6, "probability": 0.3}
    plants = [plant | {"late_symbols": "apply"} for plant in FILTERED + LINEAR]
    scenario = {
        "run": {"rounds": 2, "symbols": 601, "sample_time": "1 ms", "between_rounds": "hold"},
        "controller": {"design": "manual"},
        "header": {"link": "ideal"},
        "plants": plants,
        "faults": [late | {"plant": [plant["name"] for plant in plants]}],
    }
    crowded = scenario | {"plants": [*plants, {"count": 100, "a": 0.5, "k": -0.1, "g": 100}]}
    few, expected = run(scenario, engine="local"), run(crowded, engine="local")
    for name in "xyvu":
        own = few.signal(name)
        np.testing.assert_array_equal(expected.signal(name)[:, :, : own.shape[2]], own, name)
    assert_same(run(crowded, group=60), expected)
    assert_same(run(crowded, engine="shm", pack=True, pace=1), expected)


def test_the_digest_follows_the_seed_and_not_the_trace_setting():
    digests = [
        run(two_plants(**changed), engine="local").digest
        for changed in ({}, {"trace": False}, {"seed": 2}, {"rounds": 5})
    ]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


def test_every_node_is_a_process_of_its_own_and_grouping_shares_them():
    for group, processes in ((1, 6), (2, 4)):
        nodes = run(two_plants(), group=group).summary["nodes"]
        assert len({node["pid"] for node in nodes} - {os.getpid()}) == len(nodes) == processes


@pytest.mark.parametrize(("symbols", "precision"), [(200, 0.06), slow(1500, 0.02)])
def test_cost_and_power_over_real_processes_follow_the_corrected_theory(symbols, precision):
    """At 3 dBm the paper prints a cost of 0.2003."""
    scenario = {
        "run": {"rounds": 20, "symbols": symbols},
        "controller": {"power": "3 dBm"},
        "plants": [{"name": "arm"}],
    }
    power_w = 10**0.3 / 1000
    cost = 0.1 / (1 - 1.5**2 / (1 + 1e-4 * power_w / 1e-7))
    assert cost == pytest.approx(0.401907, abs=1e-6)
    arm = run(scenario).plant("arm")
    assert arm["predicted_cost"] == pytest.approx(cost)
    assert arm["cost"] == pytest.approx(cost, abs=3 * arm["cost_stderr"])
    assert arm["cost_stderr"] < precision * cost
    assert arm["power_w"] == pytest.approx(power_w, rel=2.5 * precision)
