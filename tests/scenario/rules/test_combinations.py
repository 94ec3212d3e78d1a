"""The manual's table of what works together is what a scenario accepts."""

import re
from pathlib import Path

import pytest

from wncs.emulator.scenario import Scenario
from wncs.emulator.support.errors import InputError

PAGE = (Path(__file__).parents[3] / "docs" / "scenario.md").read_text(encoding="utf-8")
SECTION = PAGE.partition("### What works together")[2].partition("\n## ")[0]
HEADINGS, *ROWS = (row.split(" | ") for row in re.findall(r"^\| (.*) \|$", SECTION, re.M))

PLANTS = {
    "`input_limit`, if scalar": {"input_limit": 2},
    "its own `sample_time`, if scalar": {"sample_time": "8 us"},
    '`late_symbols = "apply"`, if scalar': {"late_symbols": "apply"},
    "several states, or another `b`, `q` or `r`": {"r": 1},
    "several inputs": {"b": [1, 2]},
    "sensed outputs": {"c": 1},
    "`dead_time`": {"dead_time": 1},
    "a `reference`": {"reference": 1},
    "an operating point": {"operating_state": 1},
    "a linear `control`": {"control": {"gain": 1}},
    "a `control` function": {"control": lambda y, reference, memory: -y},
}


def tables(word, plant):
    gains = {} if "control" in plant else {"k": plant.get("b", 1)}
    plant_keys = {
        "manual": gains | {"g": 1},
        "law": {"law": lambda x, k: k @ x},
        "predict": {"self_control": "predict"},
    }
    other = {
        "fixed-g": {"controller": {"design": word, "g": 1}},
        "fixed-k": {"controller": {"design": word, "k": 1}},
        "fast": {"channel": {"fading": word}},
        "law": {},
        "predict": {},
    }.get(word, {"controller": {"design": word}})
    return other | {"plants": [plant | plant_keys.get(word, {})]}


def test_the_table_has_every_row():
    assert [row[0] for row in ROWS] == list(PLANTS)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_a_row_of_the_table(row):
    for heading, cell in zip(HEADINGS[1:], row[1:], strict=True):
        for word in re.findall(r"`(.+?)`", heading):
            try:
                Scenario(**tables(word, PLANTS[row[0]]))
                answer = "yes"
            except InputError as error:
                answer = "no" if word in str(error) else str(error)
            assert (word, answer) == (word, cell)
