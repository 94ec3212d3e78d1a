"""A small network in which one plant's faults cannot touch the other: the gains are fixed."""

import functools

from wncs.emulator import run
from wncs.emulator.results.invariants.violations import violations

A, H, K, G = 0.9, 0.01, -0.5, 100.0
NOISE_W = 1e-7
ROUNDS, SYMBOLS, FAULTY_ROUND = 4, 20, 2


def network(*faults, self_control="zero", symbols=SYMBOLS, rounds=ROUNDS, **tables):
    plant = {"a": A, "power_gain": H * H, "self_control": self_control}
    if "controller" not in tables:
        plant |= {"k": K, "g": G}
    return {
        "run": {"rounds": rounds, "symbols": symbols},
        "controller": {"design": "manual"},
        "plants": [plant | {"name": "arm"}, plant | {"name": "belt"}],
        "faults": list(faults),
    } | tables


def run_checked(scenario):
    result = run(scenario, engine="local")
    assert list(violations(result)) == []
    return result


def run_with(*faults, **options):
    """A run in which these faults fire on the arm in one round."""
    aimed = ({"plant": "arm", "rounds": FAULTY_ROUND} | fault for fault in faults)
    return run_checked(network(*aimed, **options))


@functools.cache
def clean():
    return run_checked(network())


def outcome(result, round_index=FAULTY_ROUND):
    [event] = result.events("plant_round", plant="arm", round=round_index)
    return event
