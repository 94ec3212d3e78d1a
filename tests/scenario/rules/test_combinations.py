"""The rules, the manual's table and what a scenario accepts are the same."""

import itertools
import runpy
from pathlib import Path

import pytest

from wncs.emulator import run
from wncs.emulator.scenario import Scenario
from wncs.emulator.scenario.rules.combinations import RULES, Conflict, OnlyFor
from wncs.emulator.support.errors import InputError
from wncs.protocol.choices import Feature

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "write_rules.py"))
CONFLICTS = [rule for rule in RULES if isinstance(rule, Conflict) and rule.key]


def law(x, k):
    return k[0] * x[0]


def control(y, reference, memory):
    return -y[0]


# For each condition of a rule, the keys that bring it about.
KEYS = {
    'design = "fixed-g"': {"controller.design": "fixed-g", "controller.g": 1000},
    'design = "fixed-k"': {"controller.design": "fixed-k", "controller.k": -0.1},
    'design = "manual"': {"controller.design": "manual", "plants.k": -1, "plants.g": 100},
    'design = "coded"': {"controller.design": "coded"},
    'design = "adaptive"': {"controller.design": "adaptive"},
    'fading = "fast"': {"channel.fading": "fast"},
    "controller.slots": {"controller.slots": 1},
    "a state-aware scheduler": {"controller.scheduler": "weighted"},
    "controller.grant_loss": {"controller.grant_loss": 0.1},
    "controller.antennas above 1": {"controller.antennas": 2},
    "channel.antennas above 1": {"channel.antennas": 2},
    'precoding = "zero-forcing"': {"controller.precoding": "zero-forcing"},
    'precoding = "real-zero-forcing"': {"controller.precoding": "real-zero-forcing"},
    "header.max_repetition": {"header.max_repetition": 8},
    "header.repetition": {"header.repetition": 8},
    "a law": {"plants.law": law},
    'self_control = "hold"': {"plants.self_control": "hold"},
    'self_control = "predict"': {"plants.self_control": "predict"},
    "a control function": {"plants.control": control},
    "no model": {"plants.external": True, "plants.a": None, "plants.control": {"gain": 1}},
    "a plant's k": {"controller.design": "manual", "plants.k": -1, "plants.g": 100},
    "predictor = false": {"plants.predictor": False},
    "memory_size": {"plants.memory_size": 4},
    Feature.INPUTS: {"plants.b": [1, 2]},
    Feature.CONTROL: {"plants.control": {"gain": 1}},
    Feature.SENSED_OUTPUTS: {"plants.c": 1},
    Feature.DEAD_TIME: {"plants.dead_time": 1},
    Feature.REFERENCE: {"plants.reference": 1},
    Feature.OPERATING_POINT: {"plants.operating_state": 1},
    Feature.STATE_SPACE: {"plants.r": 1},
    Feature.INPUT_LIMIT: {"plants.input_limit": 2},
    Feature.SAMPLE_TIME: {"plants.sample_time": "8 us"},
    Feature.LATE_SYMBOLS: {"plants.late_symbols": "apply"},
}
# Conditions that hold unless these keys are added.
LACKS = {
    "no slots": {"controller.slots": 1},
    "neither dead_time nor control": {"plants.dead_time": 1},
    "no control function": {"plants.control": control},
}
NEEDS = {r.these[0].words: r.those[0].words for r in CONFLICTS if r.those[0].words in LACKS}
PAIRS = [(r, a.words, b.words) for r in CONFLICTS for a in r.these for b in r.those]

# What the first release refused, written here apart from the rules.
NOT_SCALAR = [Feature.INPUTS, Feature.CONTROL, Feature.SENSED_OUTPUTS, Feature.DEAD_TIME]
NOT_SCALAR += [Feature.REFERENCE, Feature.OPERATING_POINT, Feature.STATE_SPACE]
OWN_LINK = ["a law", Feature.SAMPLE_TIME, Feature.LATE_SYMBOLS]
FAST, SLOTS = 'fading = "fast"', "controller.slots"
FIXED_G, FIXED_K, MANUAL, CODED, ADAPTIVE = list(KEYS)[:5]
MIXING = [FAST, SLOTS, FIXED_K, CODED, ADAPTIVE, "channel.antennas above 1"]
REFUSED = {
    FIXED_G: [*NOT_SCALAR, SLOTS],
    FIXED_K: [*NOT_SCALAR, SLOTS],
    MANUAL: [SLOTS],
    CODED: [*NOT_SCALAR, *OWN_LINK, SLOTS, FAST],
    ADAPTIVE: [*OWN_LINK, SLOTS],
    FAST: [*NOT_SCALAR, SLOTS, "controller.antennas above 1", "channel.antennas above 1"],
    SLOTS: [*NOT_SCALAR, *OWN_LINK, 'self_control = "hold"', 'self_control = "predict"'],
    "controller.antennas above 1": ["channel.antennas above 1"],
    'precoding = "zero-forcing"': MIXING,
    'precoding = "real-zero-forcing"': MIXING,
    "header.max_repetition": ["header.repetition"],
    "a law": NOT_SCALAR[:-1],
}


def scenario(keys):
    tables = {"run": {"rounds": 1, "symbols": 6}, "plants": {"name": "arm", "a": 1.1}}
    for dotted, value in keys.items():
        table, key = dotted.split(".")
        tables.setdefault(table, {})[key] = value
    return Scenario(**tables)


def runs(keys):
    return run(scenario(keys), engine="local").trace("arm").x.size > 0


def neighbours():
    """Each pair of conditions that can stand together, with its keys."""
    plain = set(KEYS) - set(NEEDS) - {"no model", "a plant's k", "a control function"}
    for one, other in itertools.combinations(sorted(plain), 2):
        if KEYS[one].keys().isdisjoint(KEYS[other]):
            keys = KEYS[one] | KEYS[other]
            if "plants.k" in keys:
                keys["plants.k"] = None if "plants.control" in keys else keys.get("plants.b", -1)
            if "plants.b" in keys and "plants.control" in keys:
                keys["plants.control"] = {"gain": [[0.5], [0.25]]}
            yield keys, other in REFUSED.get(one, ()) or one in REFUSED.get(other, ())


def test_the_manual_has_the_table_of_the_rules():
    page = SCRIPT["PAGE"].read_text(encoding="utf-8")
    assert SCRIPT["table"]() in page
    assert page == SCRIPT["updated"](page), "run: python scripts/write_rules.py"


@pytest.mark.parametrize(("rule", "this", "that"), PAIRS, ids=[f"{a} x {b}" for _, a, b in PAIRS])
def test_each_pair_of_a_rule_is_refused_with_its_own_message(rule, this, that):
    with pytest.raises(InputError) as caught:
        scenario(KEYS[this] | ({} if that in LACKS else KEYS[that]))
    text = rule.text.format(this=this, that=that)
    assert f"{rule.key.replace('plants', 'plants.arm')}: {text}" in str(caught.value)


def test_no_other_pair_is_refused():
    for keys, is_refused in neighbours():
        if is_refused:
            with pytest.raises(InputError):
                scenario(keys)
        else:
            scenario(keys)


@pytest.mark.parametrize("words", [words for words in KEYS if words != "no model"])
def test_each_side_of_a_rule_runs_without_the_other(words):
    assert runs(KEYS[words] | LACKS.get(NEEDS.get(words), {}))


@pytest.mark.slow
def test_each_pair_that_is_accepted_runs():
    for keys, is_refused in neighbours():
        assert is_refused or runs(keys), keys


VALUES = {"g": 100, "k": -1, "code": "bch(15,11)", "modulation": "256qam", "quantiser": "uniform"}
VALUES |= {"margin": "1 dB", "selection": "urgency", "quantiser_range": 2, "power_gain": 1e-3}
VALUES |= {"doppler": "1 Hz", "knowledge": "none", "sign_error": 0.1, "trace": [1.0]}
VALUES |= {"trace_unit": "dB", "trace_repeat": True, "trace_transmit_power": "1 W"}
VALUES |= {"trace_gaps": "hold"}
SWITCHES = {
    "controller.design": ("optimal", "manual"),
    "controller.quantiser": ("ideal",),
    "channel.fading": ("static", "fast", "trace"),
    "channel.knowledge": ("none",),
    "header.link": ("ideal",),
}


@pytest.mark.parametrize("rule", [r for r in RULES if isinstance(r, OnlyFor)], ids=lambda r: r.key)
def test_a_key_is_refused_only_under_a_choice_that_does_not_use_it(rule):
    def problems(choice, value):
        try:
            scenario({rule.switch: choice, rule.key: value})
        except InputError as error:
            return str(error).replace("plants.arm", "plants")
        return ""

    value, switch = VALUES.get(rule.key.partition(".")[2], 2), rule.switch.partition(".")[2]
    unused = next(choice for choice in SWITCHES[rule.switch] if choice not in rule.choices)
    assert f'{rule.key}: this has no effect with {switch} = "{unused}"' in problems(unused, value)
    for choice in rule.choices:
        assert f"{rule.key}: this has no effect with {switch}" not in problems(choice, value)
        needs = f'{rule.key}: {switch} = "{choice}" needs this'
        assert (needs in problems(choice, None)) == rule.required
