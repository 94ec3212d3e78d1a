"""Whatever goes in, out comes a usable Scenario or an InputError.

Set WNCS_TEST_EXAMPLES for a longer search, as CI does.
"""

import contextlib
import dataclasses
import json
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wncs.channel.faults import KINDS, Target
from wncs.emulator.scenario import Scenario, load_scenario, resolve, write_resolved
from wncs.emulator.scenario.tables import KEYS, LISTS
from wncs.emulator.support.errors import InputError
from wncs.protocol.choices import Design, FadingModel

pytestmark = pytest.mark.filterwarnings("error")
examples = settings(
    max_examples=int(os.environ.get("WNCS_TEST_EXAMPLES", "40")),
    derandomize=True,
    database=None,
    deadline=None,
)

WORDS = [
    *map(str, [*Design, *FadingModel, *KINDS, *Target]),
    "arm",
    "*",
    "2-5",
    "3-",
    "5%",
    "",
    "\ud800",
]
UNITS = ["", " dBm", " dB", "mW", " us", " s", " Hz", "%"]
NUMBERS = st.one_of(st.integers(-2, 30), st.floats(-3, 3), st.floats(), st.integers())
ATOMS = st.one_of(
    NUMBERS,
    st.sampled_from([*WORDS, None, True, False, 10**400, 1j, b"x", object, np.array(2.0)]),
    st.builds("{}{}".format, NUMBERS, st.sampled_from(UNITS)),
    st.text(st.characters(exclude_characters="/~"), max_size=6),
)
VALUES = ATOMS | st.recursive(
    ATOMS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(ATOMS.map(type), inner),
    max_leaves=4,
)
DOTTED_KEYS = st.sampled_from(
    [f"{t}.*.{key}" if t in LISTS else f"{t}.{key}" for t, keys in KEYS.items() for key in keys]
    + list(KEYS)
)
CELL = Scenario(plants=[{"name": "arm"}], faults=[{"kind": "delay"}], expect=[{"max_trips": 0}])
TEXT = b'[run]\nrounds = 3\n[[plants]]\nname = "arm"\na = [[1.1, 0.1], [0, 1]]\nb = [0, 1]\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any-input")


def check(build, folder):
    try:
        scenario = build()
    except InputError as error:
        assert str(error).replace("\n", "").isprintable()
        return
    json.dumps(dataclasses.asdict(resolve(scenario)), allow_nan=False, default=bytes.hex)
    write_resolved(scenario, folder)
    assert resolve(Scenario.load(folder / "scenario.toml")) == resolve(scenario)


@examples
@given(st.dictionaries(DOTTED_KEYS, VALUES, min_size=1, max_size=3))
def test_any_values(folder, values):
    check(lambda: CELL.with_values(values), folder)


@examples
@given(DOTTED_KEYS | st.text(max_size=8), st.text("019.-e[]{}=,\"' #adBm\n", max_size=8))
def test_any_assignment(folder, key, text):
    check(lambda: load_scenario(CELL, [f"{key}={text}"]), folder)


@examples
@given(st.data(), st.integers(1, 3), st.booleans())
def test_any_matrices(folder, data, states, continuous):
    entry = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e15, 1e30]) | st.floats(-1e3, 1e3)
    row = st.lists(entry, min_size=states, max_size=states)
    matrix = st.lists(row, min_size=states, max_size=states)
    plant = st.fixed_dictionaries(
        {"a": matrix, "b": row}, optional={"q": row, "disturbance_covariance": row | matrix}
    )
    check(lambda: Scenario(plants=[data.draw(plant) | {"continuous": continuous}]), folder)


@examples
@given(st.data(), st.integers(1, 2), st.booleans())
def test_any_loop(folder, data, size, continuous):
    entry = st.sampled_from([0.0, 1.0, -1.0, 0.5, 2.0, 1e-300, 1e-12, 1e15]) | st.floats(-9, 9)
    row = st.lists(entry, min_size=size, max_size=size)
    matrix = st.lists(row, min_size=size, max_size=size)
    shape, polynomial = entry | row | matrix, st.lists(entry, min_size=1, max_size=4)
    fraction = st.fixed_dictionaries({"num": row, "den": polynomial})
    control = st.one_of(
        st.fixed_dictionaries({"gain": shape}, optional={"reference_gain": shape}),
        st.dictionaries(st.sampled_from(["kp", "ki", "kd", "setpoint_weight"]), entry | row),
        st.fixed_dictionaries(dict.fromkeys("abc", shape), optional={"continuous": st.booleans()}),
        fraction.map(lambda keys: keys | {"continuous": continuous}),
    )
    plant = data.draw(fraction | st.fixed_dictionaries({"a": matrix, "b": row | matrix}))
    keys = ["c", "qy", "r", "dead_time", "input_limit", "operating_state", "measurement_covariance"]
    plant |= data.draw(st.dictionaries(st.sampled_from(keys), shape, max_size=2))
    plant |= data.draw(st.fixed_dictionaries({}, optional={"control": control, "reference": shape}))
    check(lambda: Scenario(plants=[plant | {"continuous": continuous}]), folder)


@examples
@given(st.integers(0, len(TEXT)), st.integers(0, 4), st.binary(max_size=6))
def test_any_damage_to_a_file(folder, at, lost, inserted):
    (folder / "damaged.toml").write_bytes(TEXT[:at] + inserted + TEXT[at + lost :])
    check(lambda: Scenario.load(folder / "damaged.toml"), folder)


@examples
@given(
    st.lists(st.sampled_from([*'\n\n\n,,;\t "#.-%', "-40", "1", "0", "arm", "dB", "1e999", "2j"])),
    st.integers(1, 2),
)
def test_any_table_of_gains(folder, pieces, plants):
    (folder / "gains.csv").write_text("".join(pieces))
    trace = {"trace": folder / "gains.csv", "trace_unit": "dB", "trace_repeat": True}
    with contextlib.suppress(InputError):
        scenario = Scenario(
            channel={"fading": "trace"} | trace, plants=[{"name": "arm"}, {}][:plants]
        )
        gains = np.frombuffer(resolve(scenario).channel.trace)
        assert len(gains) == 20 * plants
        assert ((gains > 0) & (gains <= 1e6)).all()
