import copy
import pickle
import shutil

import numpy as np
import pytest

from wncs.emulator.plugins.loader import load_plugin
from wncs.emulator.scenario import Scenario, load_scenario, resolve, write_resolved
from wncs.emulator.support.errors import InputError
from wncs.protocol.settings import Settings
from wncs.protocol.wire import Message, pack, read_body, unpack

CELL = {"plants": [{"name": "arm"}, {"name": "agv", "count": 3}], "faults": [{"kind": "drop"}]}
CART = {"a": [[0, 1], [9.8, 0]], "b": [0, 1], "continuous": True, "q": [1, 0.1], "r": 0.01}
SCENARIOS = [
    CELL,
    {"plants": [{"count": 2}, {}, {"name": 'a "b" \\ 腕 🦾', "power_gain": "-37 dB"}]},
    {"plants": [CART], "run": {"symbol_time": "1 ms"}, "header": {"key": "secret"}},
    {"plants": [{"k": -1, "g": 150}], "controller": {"design": "manual", "peak_power": "1 W"}},
    {"plants": [{}], "controller": {"design": "coded", "code": "BCH(15, 11)"}},
    {"plants": [{}], "channel": {"fading": "rician", "k_factor": "6 dB", "doppler": "10 Hz"}},
    {
        "plants": [{}, {}],
        "channel": {"fading": "trace", "trace": np.full((20, 2), -41.3), "trace_unit": "dB"},
    },
    {
        "plants": [{"name": "腕"}],
        "faults": [
            {"kind": "delay", "delay": "8 us", "rounds": "5-", "plant": ["腕"]},
            {"kind": "jam", "target": ["ack", "header"], "attempts": [0, 2]},
            {"kind": "silent", "probability": "5%"},
        ],
        "expect": [{"fired": "JAM-1"}, {"max_cost": 1, "rounds": [1, 2]}],
    },
]


def gains_of(scenario):
    return {plant.name: plant.a[0] for plant in resolve(scenario).plants}


@pytest.mark.parametrize("text", ["10 dBm", '"10 dBm"', "'10 mW'"])
def test_set_takes_a_value_with_or_without_quotes(text):
    assert resolve(load_scenario(CELL, [f"controller.power={text}"])).controller.power_w == 0.01


def test_set_reaches_all_plants_one_a_count_or_one_member():
    texts = ["plants.*.a=1.1", "plants.agv.a=1.2", "plants.agv-2.a=1.3"]
    expected = {"arm": 1.1, "agv-1": 1.2, "agv-2": 1.3, "agv-3": 1.2}
    assert gains_of(load_scenario(CELL, texts)) == expected


def test_set_reaches_a_name_with_dots_and_an_equals_sign():
    assert gains_of(load_scenario({"plants": [{"name": "v1.2=x"}]}, ["plants.v1.2=x.a=2"])) == {
        "v1.2=x": 2.0
    }


def test_set_changes_a_fault_or_replaces_the_list():
    assert resolve(load_scenario(CELL, ["faults.drop-1.rounds=2-5"])).faults[0].rounds == ((2, 5),)
    assert load_scenario(CELL, ['faults=[{kind="jam"}]']).faults[0].name == "jam-1"
    assert load_scenario(CELL, ["faults=[]"]).faults == ()


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("seed=2", "run.seed"),
        ("run.seed", "KEY=VALUE"),
        ("run.sead=2", 'did you mean "seed"'),
        ("plants.a=2", r"plants\.NAME\.a"),
        ("plants[0].a=2", r"plants\.NAME\.KEY"),
        ("plants.amr.a=2", 'did you mean "arm"'),
    ],
)
def test_a_bad_assignment_gets_its_fix(text, fix):
    with pytest.raises(InputError, match=fix):
        load_scenario(CELL, [text])


def test_changing_the_design_drops_the_keys_of_the_old_one():
    fixed = Scenario(**CELL, controller={"design": "fixed-g", "g": 1000})
    assert fixed.with_values({"controller.design": "optimal"}) == Scenario(**CELL)


def test_a_scenario_and_its_source_are_never_changed():
    source = copy.deepcopy(CELL)
    scenario = load_scenario(source, ["run.seed=5", "plants.agv-1.a=2"])
    assert scenario.with_values({"run.seed": None}).run.seed == 1
    with pytest.raises(InputError, match="with_values"):
        scenario.run.seed = 2
    assert (scenario.run.seed, source) == (5, CELL)


@pytest.mark.parametrize("tables", SCENARIOS)
def test_every_way_of_keeping_a_scenario_keeps_its_settings(tables, tmp_path):
    scenario = Scenario(**tables)
    settings = resolve(scenario)
    scenario.save(tmp_path / "saved.toml")
    write_resolved(scenario, tmp_path)
    sent = unpack(pack(Message("welcome", "plant", body=settings)))
    assert read_body(sent, Settings) == settings
    for kept in (
        Scenario.load(tmp_path / "saved.toml"),
        Scenario.load(tmp_path / "scenario.toml"),
        pickle.loads(pickle.dumps(scenario)),
        copy.deepcopy(scenario),
        Scenario.model_validate(dict(scenario)),
    ):
        assert resolve(kept) == settings
        assert kept.expect == scenario.expect


def test_a_resolved_scenario_outlives_its_sources(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "gains.csv").write_text("gain (dB)\n-40\n-30\n")
    (source / "own.py").write_text("def step(x, u):\n    return 1.25 * x + u\n")
    scenario = Scenario(
        run={"rounds": 2},
        channel={"fading": "trace", "trace": source / "gains.csv"},
        plants=[{"dynamics": f"{source}/own.py:step", "law": lambda x, k: 2 * k[0] * x[0]}],
    )
    write_resolved(scenario, tmp_path / "run")
    shutil.rmtree(source)
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    settings = resolve(Scenario.load(moved / "scenario.toml"))
    assert np.frombuffer(settings.channel.trace).tolist() == [1e-4, 1e-3]
    assert load_plugin(settings.plants[0].dynamics)(4.0, 1.0) == 6.0
    assert load_plugin(settings.plants[0].law)([3.0], [5.0]) == 30.0
