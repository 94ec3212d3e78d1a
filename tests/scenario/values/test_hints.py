import re

import pytest

from wncs.emulator.scenario import Scenario

KEYS = {
    "symbol_time": lambda value: {"run": {"symbol_time": value}},
    "node_timeout": lambda value: {"run": {"node_timeout": value}},
    "symbols": lambda value: {"run": {"symbols": value}},
    "power": lambda value: {"controller": {"power": value}},
    "margin": lambda value: {"controller": {"margin": value}},
    "doppler": lambda value: {"channel": {"fading": "rayleigh", "doppler": value}},
    "power_gain": lambda value: {"plants": [{"power_gain": value}]},
    "depth": lambda value: {"faults": [{"kind": "fade", "depth": value}]},
}


def offered(message):
    return re.findall(r'"([^"]+)"', message.rpartition("; ")[2])


@pytest.mark.parametrize(
    ("key", "value", "right"),
    [
        ("symbol_time", "100 Hz", ["10 ms"]),
        ("symbol_time", "250 kHz", ["4 us"]),
        ("symbol_time", "2 MHz", ["500 ns"]),
        ("symbol_time", "0 Hz", []),
        ("symbol_time", "5 m", []),
        ("symbol_time", 4e-6, ["0.000004 ms", "0.000004 s"]),
        ("symbol_time", 1234.5678, ["1234.5678 us", "1234.5678 ms", "1234.5678 s"]),
        ("node_timeout", "2 hours", ["7200 s"]),
        ("doppler", "100 ms", ["10 Hz"]),
        ("doppler", "50 mHz", ["0.05 Hz"]),
        ("doppler", "2.4 GHz", []),
        ("doppler", "30 mph", []),
        ("power", -10, ["-10 dBm"]),
        ("power", "20 dB", []),
        ("power", "5 V", []),
        ("power_gain", "-70 dBm", []),
        ("power_gain", "3 mW", []),
        ("power_gain", -70, ["-70 dB"]),
        ("margin", 2, ["2 dB", "3.010 dB"]),
        ("margin", -3, []),
        ("margin", "-3 dB", []),
        ("depth", "40 dBm", []),
        ("symbols", "10k", []),
    ],
)
def test_a_hint_offers_the_same_quantity_or_no_value(refusal, key, value, right):
    message = refusal(**KEYS[key](value))
    assert offered(message) == right
    assert "leave the unit out" not in message
    for spelling in right:
        Scenario(**{"plants": [{}]} | KEYS[key](spelling))


@pytest.mark.parametrize(
    "tables",
    [
        {"controller": {"design": "coded", "modulation": "64qam"}},
        {"controller": {"design": "coded", "code": "bch(15,7)"}},
        {"controller": {"design": "coded", "quantiser": "non-uniform"}},
        {"channel": {"fading": "trace", "trace": [[1.0]], "trace_unit": "dBW"}},
        {"plants": [{"count": 2}], "faults": [{"kind": "drop", "plant": "plant-3"}]},
    ],
)
def test_a_like_spelling_of_another_thing_is_not_suggested(refusal, tables):
    assert "use one of" in refusal(**tables)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"plants": [{"path_loss": "40 dB"}]}, "-40 dB"),
        ({"plants": [{"disturbance_std": 0.1}]}, "squared"),
        ({"run": {"symbol_rate": 100}}, "one over the rate"),
        ({"header": {"attempts": 3}}, "one less"),
    ],
)
def test_a_key_for_another_measure_says_how_to_convert(refusal, tables, words):
    assert words in refusal(**tables)
