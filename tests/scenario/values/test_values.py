import subprocess
import sys

import numpy as np
import pytest

from wncs.emulator.scenario import Scenario, load_scenario, plants_named, resolve, spans
from wncs.emulator.scenario.values import units
from wncs.emulator.support.errors import InputError

SPELT_OUT = """
[run]
seed = 1
rounds = 20
symbols = 500
symbol_time = "4 us"
between_rounds = "reset"
[controller]
power = "20 dBm"
design = "optimal"
[channel]
fading = "static"
noise = "-40 dBm"
[header]
link = "radio"
retries = 3
[[plants]]
a = 1.5
disturbance_variance = 0.1
initial_state = 0.0
power_gain = 1e-4
self_control = "zero"
trip_limit = 1e6
count = 1
"""


def test_an_empty_plant_has_the_documented_defaults(from_file):
    settings = resolve(from_file("[[plants]]"))
    assert settings == resolve(from_file(SPELT_OUT))
    assert settings.controller.power_w == 0.1
    assert settings.channel.noise_w == 1e-7
    assert settings.run.symbol_time_s == 4e-6


def test_the_built_in_scenario_is_the_papers_two_plants():
    assert [plant.power_gain for plant in resolve(load_scenario(None)).plants] == [1e-4, 4e-4]


@pytest.mark.parametrize(
    ("parse", "expected", "spellings"),
    [
        (units.parse_power, 0.1, ["20 dBm", "20DBM", "100 mW", "0.1W", "0,1 W", "100 milliwatts"]),
        (units.parse_power, 0.1, ["-10 dBW", "+20\u00a0dBm", "1e5 µW", "２０ dBm"]),
        (units.parse_power, 1e-7, ["-40 dBm", "−40dBm", "– 40 dBm", "100 nW"]),
        (units.parse_duration, 4e-6, ["4 µs", "4 μs", "4us", "4 US", "0.004 ms", "4 microseconds"]),
        (units.parse_duration, 120.0, ["2 min", "120 sec", "120 seconds"]),
        (units.parse_ratio, 1e-4, [1e-4, "1e-4", "-40 dB", "−40db", np.float64(1e-4)]),
        (units.parse_frequency, 10.0, ["10 Hz", "10hz", "0.01 kHz"]),
        (units.parse_share, 0.05, [0.05, "0.05", "5%", "5 %"]),
    ],
)
def test_every_spelling_gives_the_very_same_float(parse, expected, spellings):
    assert [parse(spelling) for spelling in spellings] == [expected] * len(spellings)


def test_keys_and_choices_take_any_case_and_separator(from_file):
    loose = '[Controller]\nDesign = "Fixed_G"\nG = 1e3\n[[PLANTS]]\nA = 1.2\nself-control = "HOLD"'
    tidy = Scenario(
        controller={"design": "fixed-g", "g": 1000}, plants=[{"a": 1.2, "self_control": "hold"}]
    )
    assert from_file(loose) == tidy


@pytest.mark.parametrize(
    ("table", "entry", "words"),
    [
        ("controller", {"power": 20}, 'controller.power: 20 has no unit; write "20 dBm"'),
        ("controller", {"power": "20 dB"}, "wrong unit"),
        ("controller", {"power": "100 MW"}, "megawatts"),
        ("controller", {"power": "1,000 mW"}, "ambiguous"),
        ("controller", {"power": "-1 W"}, "out of range"),
        ("controller", {"margin": 3}, 'write "3 dB"'),
        ("controller", {"margin": "-3 dB"}, "negative"),
        ("controller", {"design": "optimum"}, 'did you mean "optimal"'),
        ("controller", {"design": "fixed-g"}, 'controller.g: design = "fixed-g" needs this'),
        ("controller", {"design": "fixed-k", "k": 0}, "controls nothing"),
        ("controller", {"design": "manual"}, "plants.arm.k"),
        ("controller", {"g": 1000}, 'no effect with design = "optimal"'),
        ("controller", {"design": "coded", "margin": "3 dB"}, "margin: this has no effect"),
        ("channel", {"doppler": "10 Hz"}, 'no effect with fading = "static"'),
        ("channel", {"fading": "rician"}, "channel.k_factor"),
        ("channel", {"fading": "fast", "antennas": 2}, "channel.antennas"),
        ("channel", {"seed": 2}, "move it under [run]"),
        ("run", {"rounds": 0}, "run.rounds: 0 is out of range"),
        ("run", {"rounds": 2.5}, "whole number"),
        ("run", {"rounds": True}, "not a number"),
        ("run", {"symbols": 10**12}, "1,000,000,000"),
        ("run", {"symbol_time": 4}, "no unit"),
        ("header", {"link": "ideal", "repetition": 3}, "no effect"),
        ("plants", [], "there is no plant"),
        ("plants", {"arm": {"a": 1.2}}, 'under it name = "arm"'),
        ("plants", [{"a": float("nan")}], "finite"),
        ("plants", [{"disturbance_variance": -0.1}], "out of range"),
        ("plants", [{"power_gain": -40}], 'write "-40 dB"'),
        ("plants", [{"initial_state": 5, "trip_limit": 1}], "beyond trip_limit"),
        ("plants", [{"name": "arm"}, {"name": "ARM"}], "duplicate"),
        ("plants", [{"name": "arm", "count": 2}, {"name": "arm-2"}], "duplicate"),
        ("plants", [{"name": "a\x1b[2Jb"}], "control character"),
        ("plants", [{"count": 6000}, {"count": 6000}], "over 10,000 plants"),
        ("faults", [{"kind": "drop"}] * 1001, "over 1,000"),
    ],
)
def test_a_refusal_names_the_key_and_the_fix(refusal, table, entry, words):
    message = refusal(**{table: entry})
    assert words in message
    assert "\x1b" not in message


@pytest.mark.parametrize(
    ("table", "written", "meant"),
    [
        ("controller", "quantizer", "quantiser"),
        ("controller", "tx_power", "power"),
        ("channel", "file", "trace"),
        ("channel", "k", "k_factor"),
        ("plants", "disturbence_variance", "disturbance_variance"),
        ("plants", "gain", "power_gain"),
        ("plants", "x0", "initial_state"),
        ("faults", "type", "kind"),
        ("faults", "prob", "probability"),
        ("faults", "round", "rounds"),
        ("faults", "start", "rounds"),
        ("faults", "mean_burst_length", "burst"),
        ("expect", "cost", "max_cost"),
    ],
)
def test_a_guessed_key_gets_the_right_one(refusal, table, written, meant):
    assert f'did you mean "{meant}"?' in refusal(**{table: {written: 1}})


def test_all_problems_come_in_one_message_without_follow_on_errors(refusal):
    message = refusal(
        run={"rounds": "many"},
        controller={"power": 20, "design": "fixd-g", "g": 5},
        plants=[{"name": "arm", "a": float("inf")}, {"name": "arm", "disturbance_variance": -1}],
        faults=[{"kind": "dorp", "rounds": 50}],
    )
    assert sorted(line.split(": ")[1] for line in message.splitlines()[1:]) == [
        "controller.design",
        "controller.power",
        "faults.fault-1.kind",
        "plants.arm.a",
        "plants.arm.disturbance_variance",
        "plants.arm.name",
        "run.rounds",
    ]


def test_counts_expand_and_unnamed_plants_go_by_their_place():
    scenario = Scenario(plants=[{}, {"name": "小車", "count": 2}, {"count": 2}])
    names = [plant.name for plant in resolve(scenario).plants]
    assert names == ["plant-1", "小車-1", "小車-2", "plant-4", "plant-5"]
    assert plants_named(scenario, "小車") == (1, 2)
    assert plants_named(scenario, "PLANT-4") == (3,)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (3, ((3, 3),)),
        ([3, 2, 7], ((2, 3), (7, 7))),
        ("2-5", ((2, 5),)),
        ("2 – 5, 4..8, 10", ((2, 8), (10, 10))),
        (range(0, 5, 2), ((0, 0), (2, 2), (4, 4))),
        (np.arange(3), ((0, 2),)),
        ("all", None),
    ],
)
def test_selectors(written, expected):
    assert spans(written) == expected


@pytest.mark.parametrize("written", [-1, "5-2", [], 1.5, True, "2:5"])
def test_bad_selectors(written):
    with pytest.raises(InputError):
        spans(written)


def test_a_plain_scenario_loads_no_heavy_library():
    code = (
        "import sys; from wncs.emulator.scenario import load_scenario; load_scenario(None);"
        "print(*{'scipy', 'numba', 'matplotlib', 'cloudpickle', 'zmq'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
