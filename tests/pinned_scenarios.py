"""Small scenarios that between them use every choice, fault and kind of plug-in."""

import itertools
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from real_plants import FILTERED, FUNCTIONS, LAG, LINEAR, STEPS, designed

ARM = {"name": "arm", "initial_state": 0.5}
BELT = {"name": "belt", "a": -1.2, "power_gain": 4e-4, "self_control": "hold"}
FAN = {"name": "fan", "a": 0.9, "power_gain": 2e-5, "self_control": "predict"}
SCALARS = [ARM, BELT, FAN]
CART = {
    "name": "cart",
    "a": [[1.05, 0.1], [0, 0.95]],
    "b": [0, 1],
    "r": 0.1,
    "initial_state": [1, 0],
}
CHAIN = {
    "name": "chain",
    "a": (np.diag(np.linspace(0.3, 1.02, 16)) + 0.05 * np.eye(16, k=1) + 0.01).tolist(),
    "b": [(1 + state % 3) / 4 for state in range(16)],
    "initial_state": [state / 16 for state in range(16)],
}
IDEAL = {"link": "ideal"}
STRONG = {"power": "30 dBm"}
GAINS = [[1e-4, 3e-4, 2e-5], [2e-7, 1e-3, 5e-5], [4e-4, 1e-8, 1e-4]]
LINKS = ("pilot", "header", "ack", "payload", "sensor")
RADIO = LINKS[:4]
TARGETS = {
    "drop": LINKS,
    "corrupt": LINKS,
    "delay": LINKS,
    "duplicate": LINKS[1:],
    "reorder": LINKS[1:],
    "jam": RADIO,
    "fade": RADIO,
    "forge": ("header",),
    "replay": ("header",),
    "inject": ("payload",),
    "stuck": ("actuator",),
}
EVERY_FAULT = [
    {"kind": kind, "probability": 0.6 if kind in ("forge", "replay") else 0.05}
    for kind in [*TARGETS, "silent"]
]
DESIGNS = {
    "optimal": {"design": "optimal"},
    "fixed-g": {"design": "fixed-g", "g": 1000},
    "fixed-k": {"design": "fixed-k", "k": -0.1},
    "coded": {"design": "coded"},
    "coded-uniform": {"design": "coded", "quantiser": "uniform"},
    "coded-15-11": {"design": "coded", "code": "bch(15,11)", "quantiser": "uniform"},
    "coded-256qam": {"design": "coded", "modulation": "256qam"},
    "adaptive": {"design": "adaptive"},
    "adaptive-uniform": {"design": "adaptive", "quantiser": "uniform"},
}
CHANNELS = {
    "pilots": {"pilots": 4},
    "antennas": {"antennas": 3},
    "rayleigh": {"fading": "rayleigh"},
    "rayleigh-doppler": {"fading": "rayleigh", "doppler": "200 Hz", "pilots": 1},
    "rician": {"fading": "rician", "k_factor": 3},
    "rician-doppler": {"fading": "rician", "k_factor": 3, "doppler": "10 Hz", "antennas": 2},
    "fast": {"fading": "fast"},
    "fast-sign-error": {"fading": "fast", "sign_error": 0.05},
    "fast-unknown": {"fading": "fast", "knowledge": "none"},
}


def scenario(plants=SCALARS, faults=(), controller=(), channel=(), header=(), **run):
    if "doppler" in channel:  # 1.0.0 faded by the right clock only after one plain header a round
        header = {"link": "ideal"}
        plants = [plant | {"self_control": "hold"} for plant in plants]
    return {
        "run": {"seed": 5, "rounds": 4, "symbols": 60} | run,
        "controller": dict(controller),
        "channel": dict(channel),
        "header": dict(header),
        "plants": plants,
        "faults": list(faults),
    }


def slow(plants):
    """Plants that survive a coded word's delay, or a handshake without control."""
    return [plant | {"a": a} for plant, a in zip(plants, (1.005, -1.002, 0.9), strict=True)]


def manual(plant):
    gain = math.sqrt(plant.get("power_gain", 1e-4))
    if "b" not in plant:
        return plant | {"k": -0.25, "g": 3.5 * plant.get("a", 1.5) / gain}
    k = [-0.2, -0.1] if len(plant["b"]) == 2 else [-0.01] * 16
    return plant | {"k": k, "g": 4 / gain}


def bent_dynamics(x, u):
    return 1.2 * x[0] / (1 + 0.1 * x[0] * x[0]) + u


def pendulum(x, u):
    return x[0] + 0.1 * x[1], x[1] + 0.2 * math.sin(x[0]) + 0.1 * u


def clipped_law(x, k):
    return min(max(k[0] * x[0], -0.3), 0.3)


def two_state_law(x, k):
    return 0.9 * k[0] * x[0] + k[1] * x[1]


# Numba cannot compile a Fraction, so these two run in the interpreter.
def uncompilable_dynamics(x, u):
    return float(Fraction(5, 4)) * x[0] + u


def uncompilable_law(x, k):
    return float(Fraction(7, 8)) * k[0] * x[0]


def last_two(candidates, budget_w):
    return [candidate.name for candidate in candidates][:-3:-1]


def most_drifted(candidates, budget_w):
    ranked = sorted(candidates, key=lambda candidate: -float(np.sum(np.square(candidate.state))))
    return [candidate.name for candidate in ranked[: (len(ranked) + 1) // 2]]


def longest_waiting(x, waited, snr, plant):
    return x[0] * x[0] + 0.05 * waited + 1e-3 * snr - 1e-3 * plant


def faults_on(targets, kinds=tuple(TARGETS), probability=0.08):
    """One fault of each of `kinds` that can act on any of `targets`."""
    return [
        {"kind": kind, "target": shared, "probability": probability}
        for kind in kinds
        if (shared := [target for target in targets if target in TARGETS[kind]])
    ]


def _choices():
    yield "one-plant", scenario([{}])
    # With the compensated `sum` of Python 3.12, this one's powers get other last bits.
    weighted = [{"a": a, "r": 0.1} for a in (1.1, 1.2, 1.3)]
    yield "three-weighted-fading", scenario(weighted, channel=CHANNELS["rayleigh"], rounds=30)
    for name, design in DESIGNS.items():
        plants = slow(SCALARS) if name.startswith(("coded", "adaptive")) else SCALARS
        yield f"design-{name}", scenario(plants, controller=design)
        fading = {"fading": "rayleigh", "pilots": 8}
        yield f"design-{name}-fading", scenario(plants, (), design | {"power": "8 dBm"}, fading)
    for dbm in (14, 30):
        adaptive = {"design": "adaptive", "power": f"{dbm} dBm"}
        yield (
            f"design-adaptive-{dbm}-dbm",
            scenario(slow(SCALARS), (), adaptive, CHANNELS["rician"]),
        )
    yield "design-manual", scenario(list(map(manual, SCALARS)), controller={"design": "manual"})
    for name, channel in CHANNELS.items():
        yield f"channel-{name}", scenario(channel=channel)
    traced = [{key: v for key, v in plant.items() if key != "power_gain"} for plant in SCALARS]
    trace = {"fading": "trace", "trace_unit": "power", "trace_repeat": True}
    yield "channel-trace", scenario(traced, channel=trace | {"trace": np.array(GAINS)})
    losses = [{"kind": "drop", "probability": 0.2}]
    for between in ("reset", "hold", "evolve"):
        for rule in ("zero", "hold", "predict"):
            plants = [plant | {"self_control": rule} for plant in slow(SCALARS)]
            yield f"{between}-{rule}", scenario(plants, losses, between_rounds=between)
        tripping = [plant | {"trip_limit": 1.5} for plant in SCALARS]
        yield f"trips-{between}", scenario(tripping, losses, between_rounds=between)
    yield "margin", scenario(controller={"power": "9 dBm", "margin": "8 dB"})
    yield "peak-power", scenario(controller={"peak_power": "21 dBm"})
    yield (
        "peak-power-coded",
        scenario(slow(SCALARS), (), DESIGNS["coded"] | {"peak_power": "16 dBm"}),
    )
    ranged = [plant | {"quantiser_range": 1.0} for plant in slow(SCALARS)]
    yield "quantiser-range", scenario(ranged, controller=DESIGNS["coded-uniform"])
    weak = {"power": "9 dBm"}
    yield "header-retries", scenario(controller=weak, header={"repetition": 1, "retries": 5})
    yield "header-no-retries", scenario(SCALARS, losses, header={"retries": 0, "key": "k"})
    yield "no-trace", scenario(trace=False)
    fleet = [plant | {"count": 15} for plant in SCALARS]
    strong = {"power": "35 dBm"}
    yield "fleet", scenario(fleet, (), strong, CHANNELS["rician-doppler"], between_rounds="hold")
    yield "fleet-faults", scenario(fleet, EVERY_FAULT, strong, rounds=2)
    late = [{"kind": "delay", "target": "payload", "jitter": 40, "probability": 0.02}]
    yield "several-blocks", scenario(fleet, late, strong, rounds=2, symbols=1100)
    yield "long-round", scenario([ARM], rounds=2, symbols=40_000, between_rounds="hold")


def _faults():
    for kind, targets in TARGETS.items():
        for target in targets:
            chance = 0.15 if target in ("payload", "sensor", "actuator") else 0.5
            fault = {"kind": kind, "target": target, "probability": chance}
            yield f"{kind}-{target}", scenario(faults=[fault], channel={"pilots": 2})
    for node in ("actuator", "plant", "controller", "channel"):
        fault = {"kind": "silent", "node": node, "probability": 0.25}
        yield f"silent-{node}", scenario(faults=[fault])
    keyed = {
        "drop-burst": {"kind": "drop", "burst": 4},
        "corrupt-sized": {"kind": "corrupt", "bits": 3, "value": 0.002},
        "delay-jitter": {"kind": "delay", "delay": "8 us", "jitter": 3},
        "jam-weak": {"kind": "jam", "power": "-30 dBm"},
        "fade-shallow": {"kind": "fade", "depth": "6 dB"},
        "inject-value": {"kind": "inject", "value": -0.002},
        "stuck-value": {"kind": "stuck", "value": 0.25},
        "chosen-symbols": {"kind": "drop", "plant": "belt", "rounds": "1-2", "symbols": "5-30"},
        "chosen-attempts": {"kind": "corrupt", "plant": ["arm", "fan"], "attempts": "0-1"},
    }
    for name, fault in keyed.items():
        yield name, scenario(faults=[fault | {"probability": 0.3}])
    often = [fault | {"probability": 0.12} for fault in EVERY_FAULT[1:-1]]
    yield "faults-together", scenario(faults=often + EVERY_FAULT, rounds=12)
    yield "faults-ideal-link", scenario(faults=EVERY_FAULT, header={"link": "ideal"}, rounds=12)
    yield "faults-fast", scenario(faults=EVERY_FAULT, channel=CHANNELS["fast-sign-error"])
    yield "faults-evolve", scenario(slow(SCALARS), EVERY_FAULT, between_rounds="evolve")
    for name in ("coded", "coded-uniform", "adaptive"):
        yield f"faults-{name}", scenario(slow(SCALARS), EVERY_FAULT, DESIGNS[name])


def _plug_ins():
    yield "dynamics", scenario([ARM | {"a": 1.2, "dynamics": bent_dynamics}, BELT])
    yield "law", scenario([ARM | {"law": clipped_law}, BELT], EVERY_FAULT)
    interpreted = {"a": 1.25, "dynamics": uncompilable_dynamics, "law": uncompilable_law}
    yield "uncompilable", scenario([ARM | interpreted, BELT])
    yield "selection", scenario(controller={"selection": last_two})


def _state_space():
    mixed = [ARM, CART, BELT, CHAIN]
    by_hand = {"design": "manual"}
    yield "states-2", scenario([CART])
    yield "states-16", scenario([CHAIN])
    yield "states-mixed", scenario(mixed, channel=CHANNELS["rayleigh-doppler"])
    yield "states-manual", scenario(list(map(manual, mixed)), controller=by_hand)
    yield "states-adaptive", scenario(mixed, controller={"design": "adaptive"})
    for between, rule in (("reset", "zero"), ("hold", "hold"), ("evolve", "predict")):
        gentle = [ARM | {"a": 1.005}, CART | {"a": [[1.005, 0.1], [0, 0.95]]}, BELT, CHAIN]
        plants = [plant | {"self_control": rule, "trip_limit": 500} for plant in gentle]
        yield f"states-faults-{between}", scenario(plants, EVERY_FAULT, between_rounds=between)
    small = [ARM, CART, BELT, CART | {"name": "crane", "self_control": "predict"}]
    yield "states-small-mixed", scenario(small, EVERY_FAULT, between_rounds="hold")
    correlated = {"disturbance_covariance": [[0.1, 0.03], [0.03, 0.05]], "q": [[2, 0.5], [0.5, 1]]}
    yield "states-correlated", scenario([CART | correlated], controller={"peak_power": "22 dBm"})
    swing = {"continuous": True, "a": [[0, 1], [20, -0.5]], "b": [0, 1], "r": 1e-4}
    yield "states-continuous", scenario([swing], symbol_time="2 ms")
    yield "states-one-with-b", scenario([ARM | {"b": 0.5, "q": 2}, BELT])
    own = {"name": "pole", "dynamics": pendulum, "law": two_state_law, "initial_state": [0.1, 0]}
    yield "states-plug-ins", scenario([own, ARM], between_rounds="hold")


def _loops(name, plants):
    """With given gains. A sample of 1 ms holds one plant's handshake, but not those of several."""
    for between in ("reset", "hold", "evolve"):
        timing = {"sample_time": "1 ms", "between_rounds": between, "symbols": 61}
        yield f"{name}-{between}", scenario(plants, EVERY_FAULT, {"design": "manual"}, **timing)


def _shared_medium():
    plants = [
        ARM | {"a": 1.02, "trip_limit": 2},
        {"name": "belt", "a": -1.01, "power_gain": 4e-4, "input_limit": 0.5},
        {"name": "fan", "a": 0.9, "power_gain": 2e-5},
        {"name": "bent", "a": 1.2, "dynamics": bent_dynamics},
        {"name": "lift", "a": 1.005},
    ]
    on_grants = [
        {"kind": kind, "target": "grant", "probability": 0.1}
        for kind in ("drop", "corrupt", "delay")
    ]
    for rule in ("round-robin", "largest-error", "weighted", longest_waiting):
        name, shared = f"slots-{getattr(rule, '__name__', rule)}", {"slots": 2, "scheduler": rule}
        yield name, scenario(plants, (), shared)
        yield f"{name}-sensor", scenario(plants, faults_on(["sensor"]), shared)
        for between in ("hold", "evolve"):
            yield f"{name}-{between}", scenario(plants, EVERY_FAULT, shared, between_rounds=between)
        if rule != "round-robin":
            yield f"{name}-grants", scenario(plants, on_grants, shared | {"grant_loss": 0.1})
    fading = {"fading": "rayleigh", "pilots": 2}
    weak = {"slots": 1, "power": "0 dBm", "peak_power": "3 dBm"}
    yield "slots-weak-fading", scenario(plants, (), weak, fading)
    yield "slots-weighted-fading", scenario(plants, (), weak | {"scheduler": "weighted"}, fading)
    yield "slots-for-all", scenario(plants, (), {"slots": 5, "scheduler": "largest-error"})
    by_state = {"slots": 1, "scheduler": "largest-error", "selection": most_drifted}
    yield "slots-selection", scenario(plants, (), by_state, between_rounds="hold")
    fleet = [{"name": "arm", "a": 1.002, "count": 40}]
    many = {"slots": 7, "scheduler": "largest-error", "grant_loss": 0.05}
    yield "slots-several-blocks", scenario(fleet, (), many, rounds=2, symbols=1100)


def _transmit_antennas():
    noisy = {"fading": "rician", "k_factor": 2, "pilots": 2}
    general = [*map(designed, [LINEAR[0], *FILTERED, LINEAR[1]]), ARM | {"a": 1.005}]
    for precoding in ("mrt", "zero-forcing", "real-zero-forcing"):
        steered = {"antennas": 3, "precoding": precoding}
        yield precoding, scenario(controller=steered)
        yield f"{precoding}-noisy", scenario(SCALARS, EVERY_FAULT, steered, noisy)
        crowded = steered | {"antennas": 2, "power": "9 dBm", "peak_power": "9 dBm"}
        yield f"{precoding}-crowded", scenario([*SCALARS, CART], (), crowded, CHANNELS["rayleigh"])
        timing = {"sample_time": "1 ms", "between_rounds": "evolve"}
        wide = steered | {"antennas": 6}
        yield f"{precoding}-loops", scenario(general, EVERY_FAULT, wide, noisy, **timing)
    nulling = {"antennas": 3, "precoding": "zero-forcing"}
    yield "zero-forcing-fixed-g", scenario(SCALARS, (), nulling | DESIGNS["fixed-g"], noisy)
    by_hand = nulling | {"design": "manual"}
    yield "zero-forcing-manual", scenario(list(map(manual, SCALARS)), (), by_hand, noisy)
    yield "mrt-coded", scenario(slow(SCALARS), (), {"antennas": 2} | DESIGNS["coded"], noisy)
    yield "mrt-slots", scenario([ARM | {"a": 1.1, "count": 3}], (), {"antennas": 2, "slots": 1})


def _selection_by_state():
    """The sensors have no faults. Under urgency, the power suffices for only some plants."""
    alike = [{"name": "arm", "a": 1.02, "count": 3, "power_gain": 1e-7, "trip_limit": 20}]
    weak = {"a": 1.02, "b": 0.5, "power_gain": 1e-7, "disturbance_variance": 0.1}
    general = [
        weak | {"name": "filter", "c": 2, "measurement_covariance": 0.01, "reference": STEPS},
        weak | {"name": "dead", "dead_time": 2, "trip_limit": 8},
        weak | {"name": "slow", "a": 1.05, "sample_time": "7 ms", "self_control": "hold"},
        weak | {"name": "own", "control": {"gain": 0.3}, "c": 1, "measurement_covariance": 0.01},
        weak | {"name": "offset", "operating_state": 5, "operating_input": 2},
        CART | {"a": [[1.02, 0.1], [0, 0.9]], "c": [1, 0], "dead_time": 1, "power_gain": 1e-7},
        *map(designed, [LINEAR[1], FUNCTIONS[0]]),
        alike[0] | {"count": 1},
    ]
    radio = faults_on(["header", "payload", "actuator"], ["drop", "delay", "stuck"])
    for rule in ("urgency", most_drifted):
        name = getattr(rule, "__name__", rule)
        for between in ("reset", "hold", "evolve"):
            timing = {"rounds": 10, "symbols": 31, "sample_time": "1 ms", "between_rounds": between}
            chosen = {"selection": rule, "power": "19 dBm"}
            yield f"{name}-{between}", scenario(alike, radio, chosen, header=IDEAL, **timing)
            chosen = chosen | {"power": "23 dBm"}
            yield (
                f"{name}-loops-{between}",
                scenario(general, radio, chosen, header=IDEAL, **timing),
            )
    adaptive = {"selection": "urgency", "design": "adaptive", "power": "19 dBm"}
    held = {"rounds": 10, "between_rounds": "hold"}
    yield "urgency-adaptive", scenario(alike, (), adaptive, header=IDEAL, **held)


def _lost_slots():
    lost = {"lost_slots": "0,3,20-29,58-63,130,239", "between_rounds": "hold"}
    yield "lost-slots", scenario(slow(SCALARS), **lost)
    yield "lost-slots-coded", scenario(slow(SCALARS), EVERY_FAULT, DESIGNS["coded"], **lost)
    by_hand = {"design": "manual"}
    yield "lost-slots-loops", scenario(LINEAR, EVERY_FAULT, by_hand, sample_time="1 ms", **lost)
    shared = {"slots": 2, "scheduler": "largest-error"}
    yield "lost-slots-shared", scenario([ARM | {"a": 1.05, "count": 3}], (), shared, **lost)


def _scalars_among_others():
    """The paper's plants beside general ones, and with one feature of a general one each."""
    general = list(map(designed, [LINEAR[1], *FILTERED, FUNCTIONS[0]]))
    mixed = [*slow(SCALARS)[:2], *general, CART, FAN]
    extended = [
        plant | {"name": f"{plant['name']}-{name}"} | feature
        for name, feature in {
            "plain": {},
            "limited": {"input_limit": [-0.3, 0.2], "trip_limit": 3},
            "slow": {"sample_time": "3 ms"},
            "late": {"late_symbols": "apply"},
        }.items()
        for plant in slow(SCALARS)
    ]
    limited = extended[:6]
    seen = [
        ARM | {"a": 1.005, "c": 2, "sense": "state"},
        BELT | {"a": -1.002, "c": 1, "measurement_covariance": 0.01},
        FAN | {"measurement_covariance": 0.1},
        {"name": "plain", "a": 1.005},
    ]
    peak = {"peak_power": "15 dBm"}
    cases = {
        "mixed": (mixed, {}, {}),
        "mixed-peak-power": (mixed, peak, CHANNELS["rayleigh"]),
        "mixed-adaptive": ([*mixed[:4], CART, FAN], DESIGNS["adaptive"] | STRONG, {}),
        "mixed-adaptive-uniform": ([*mixed[:4], FAN], DESIGNS["adaptive-uniform"] | STRONG, {}),
        "extended": (extended, peak, {}),
        "extended-fast": (extended, peak, CHANNELS["fast-sign-error"]),
        "extended-fast-exact": (extended, STRONG, CHANNELS["fast"]),
        "extended-fixed-g": (extended, DESIGNS["fixed-g"], {}),
        "extended-law": ([plant | {"law": clipped_law} for plant in extended], {}, {}),
        "limited-coded": (limited, DESIGNS["coded-uniform"] | STRONG, {}),
        "limited-adaptive": (limited, DESIGNS["adaptive"] | STRONG, {}),
        "scalar-outputs": (seen, {}, {}),
    }
    faults = [*EVERY_FAULT, {"kind": "stuck", "value": -0.25, "probability": 0.05}]
    for name, (plants, controller, channel) in cases.items():
        for between in ("reset", "evolve"):
            timing = {"sample_time": "1 ms", "symbols": 61, "between_rounds": between}
            yield f"{name}-{between}", scenario(plants, faults, controller, channel, **timing)


def _signed_zeros():
    """With no disturbance and no remote control, only the signs of zeros tell plants apart."""
    still = [
        {"name": f"still-{index}", "a": a, "self_control": rule, "initial_state": start}
        | {"disturbance_variance": 0, "k": -0.25, "g": 0.0 if index % 2 else -100}
        for index, (a, rule, start) in enumerate(
            itertools.product((0.5, -0.5), ("zero", "hold", "predict"), (0.0, -0.0))
        )
    ]
    others = [
        still[7] | {"name": "limited", "input_limit": 1},
        still[9] | {"name": "slow", "sample_time": "2 ms"},
        still[11] | {"name": "weighted", "b": -0.5},
        manual(CART) | {"disturbance_variance": 0, "initial_state": [0.0, -0.0]},
    ]
    faults = [
        {"kind": "drop", "target": "header", "rounds": [0, 2]},
        {"kind": "drop", "target": "payload", "symbols": "0-9"},
        {"kind": "stuck", "probability": 0.1},
        {"kind": "stuck", "value": -0.0, "probability": 0.1},
    ]
    timing = {"sample_time": "1 ms", "symbols": 21}
    for name, plants in (("zeros", still), ("zeros-mixed", still + others)):
        for between in ("reset", "evolve"):
            run = timing | {"between_rounds": between}
            yield f"{name}-{between}", scenario(plants, faults, {"design": "manual"}, **run)


def _late_symbols():
    scalar = {"name": "scalar", "a": 1.01, "k": -0.3, "g": 150, "self_control": "predict"}
    slower = scalar | {"name": "slower", "sample_time": "3 ms", "self_control": "hold"}
    own = LAG | {"name": "own", "control": {"gain": 0.25}, "g": 100, "sample_time": "2 ms"}
    plants = [scalar, slower, own, *LINEAR[:3], *FILTERED, FUNCTIONS[0]]
    plants = [plant | {"late_symbols": "apply"} for plant in plants] + LINEAR[-1:]
    for name, links in (("sensor", ["sensor"]), ("payload", ["payload"]), ("both", LINKS[3:])):
        faults = faults_on(links, ["delay", "duplicate", "reorder", "drop"], 0.15)
        faults.append({"kind": "delay", "target": list(links), "jitter": 4, "probability": 0.4})
        for between in ("reset", "hold", "evolve") if name == "both" else ("hold",):
            timing = {"sample_time": "1 ms", "symbols": 61, "between_rounds": between}
            yield f"late-{name}-{between}", scenario(plants, faults, {"design": "manual"}, **timing)


def _limited_faults():
    plants = [ARM | {"a": 1.1}, BELT, FAN | {"sample_time": "3 ms", "late_symbols": "apply"}]
    plants = [plant | {"k": -0.5 * plant["a"], "g": 100} for plant in plants]
    timing = {"sample_time": "1 ms", "symbols": 61, "rounds": 5}
    kinds = [{"kind": kind, "probability": 0.15} for kind in ("drop", "delay", "stuck", "inject")]
    kinds += [{"kind": "corrupt", "target": target} for target in ("sensor", "header")]
    spans = ({"at": "50 ms", "duration": "0.1 s"}, {"at": "0.2 s"}, {"duration": "70 ms"})
    windows = [kind | span for kind, span in zip(kinds, spans * 2, strict=True)]
    windows.append({"kind": "silent", "duration": "5 ms", "rounds": "3-"})
    counts = [kind | {"count": n} for kind, n in zip(kinds, (11, 17, 13, 12, 70, 2), strict=True)]
    trace = {"kind": "delay", "trace": Path(__file__).parent / "runtime/delays.txt"}
    traces = [trace | {"trace_unit": "ms"}, {"kind": "delay", "probability": 0.1, "delay": 2}]
    for name, faults, between in (
        ("windows", windows, "evolve"),
        ("counts", counts, "hold"),
        ("delay-trace", traces, "reset"),
    ):
        yield name, scenario(plants, faults, {"design": "manual"}, between_rounds=between, **timing)


def with_fmu(name, path):
    """The scenario of that name in FMU_SCENARIOS, with its FMU built at `path`."""
    pytest.importorskip("fmpy")  # which the newest Python is tested without
    from fmu.building import build

    version, between = FMU_SCENARIOS[name]
    wiring = {"fmu": str(build(path, version)), "inputs": ["inflow"]}
    pid = {"name": "pid", "outputs": ["lower"], "control": {"kp": 4, "ki": 3}, "g": 200}
    pid |= {"reference": 1, "input_limit": 5, "sample_time": "100 ms", "trip_limit": 1}
    modelled = {"name": "modelled", "continuous": True, "a": [[-2, 0], [1, -1]], "b": [1, 0]}
    modelled |= {"outputs": ["upper", "lower"], "k": [-0.2, -0.1], "g": 500, "dead_time": 2}
    plants = [pid | wiring, LINEAR[-1], modelled | wiring]
    timing = {"sample_time": "50 ms", "symbols": 61, "between_rounds": between}
    return scenario(plants, EVERY_FAULT, {"design": "manual"}, **timing)


# These go through LAPACK or a plug-in's sine, whose last bits differ between platforms.
PLATFORM_DEPENDENT = dict([*_state_space(), *_loops("filters", [*FILTERED, *LINEAR[:2]])])
PLATFORM_DEPENDENT |= dict([*_transmit_antennas(), *_selection_by_state(), *_late_symbols()])
PLATFORM_DEPENDENT |= dict([*_shared_medium(), *_lost_slots(), *_scalars_among_others()])
FMU_SCENARIOS = {"fmu-2-evolve": (2, "evolve"), "fmu-2-reset": (2, "reset"), "fmu-3": (3, "hold")}
SCENARIOS = dict([*_choices(), *_faults(), *_plug_ins(), *_signed_zeros()]) | PLATFORM_DEPENDENT
SCENARIOS |= dict([*_loops("loops", LINEAR[1:]), *_loops("functions", FUNCTIONS)])
SCENARIOS |= dict(_limited_faults())
