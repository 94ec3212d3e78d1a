"""What `external = true` makes of the other keys."""

import pytest
import yaml

from wncs.emulator import InputError, Scenario, design, sweep
from wncs.emulator.compose.compose_file import write_compose_file
from wncs.emulator.scenario import load_scenario, resolve

GAIN = {"control": {"gain": [1, 2]}}
MODEL = {"a": [[1, 0.1], [0, 1]], "b": [0, 1]}


def tables(**plant):
    return {"plants": [{"name": "rig", "external": True} | plant]}


def nothing(y, reference, memory):
    return 0.0


@pytest.mark.parametrize(
    ("plant", "sensed", "inputs"),
    [
        (GAIN, 2, 1),
        ({"control": {"gain": [[1, 2, 3], [4, 5, 6]]}}, 3, 2),
        ({"control": {"kp": 1}, "reference": 2}, 1, 1),
        ({"control": {"kp": [1, 2]}}, 2, 2),
        ({"control": {"kp": 1}, "c": [0, 1, 0], "sense": "state"}, 3, 1),
        ({"control": {"a": 0.5, "b": [1, 1], "c": 1}}, 2, 1),
        ({"control": {"num": [1], "den": [1, 0.5]}}, 1, 1),
        ({"control": nothing, "qy": [1, 1, 1], "input_limit": [[1], [2]]}, 3, 2),
        ({"control": nothing, "reference": [["0 s", [0, 0]], ["1 ms", [1, 0]]]}, 2, 1),
        (MODEL | {"c": [1, 0], "trip_limit": [3], "initial_state": [0, 9]}, 1, 1),
    ],
)
def test_the_keys_show_what_it_sends_and_takes(plant, sensed, inputs):
    [settings] = resolve(load_scenario(tables(**plant))).plants
    assert (settings.sensed, settings.as_recorded.states) == (sensed, sensed)
    assert settings.inputs == inputs


@pytest.mark.parametrize(
    ("plant", "said"),
    [
        ({}, "add a control, or a linear model"),
        (GAIN | {"b": [0, 1]}, "half a model"),
        (GAIN | {"self_control": "predict"}, "needs a linear model"),
        (MODEL | {"c": [1, 0], "trip_limit": [1, 2]}, "one number for each output"),
        (MODEL | {"continuous": True, "dead_time": 0.5}, "a whole sample at once"),
    ],
)
def test_what_cannot_work_is_refused(plant, said):
    with pytest.raises(InputError, match=said):
        load_scenario(tables(**plant))


def test_without_a_model_the_largest_input_takes_all_the_power():
    plan = design(tables(control={"kp": 1, "ki": 1}, input_limit=[-1, 4]))
    rig = plan.plant("rig")
    assert (rig.k * 4) ** 2 == pytest.approx(plan.power_limit_w)
    assert rig.k * rig.g * rig.power_gain**0.5 == pytest.approx(1)
    assert (rig.predicted_cost, plan.warnings) == (None, [])


@pytest.mark.parametrize(
    ("plant", "said"),
    [
        (GAIN, "set input_limit"),
        (GAIN | {"input_limit": 1, "initial_state": [1, 0]}, "initial_state describes a model"),
        (MODEL | {"c": [1, 0], "q": [1, 1]}, "weigh the outputs with qy"),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(plant, said):
    assert said in " ".join(design(tables(**plant)).warnings)


def test_a_sweep_is_refused():
    with pytest.raises(InputError, match=r"rig has external = true.*a sweep"):
        sweep(tables(**MODEL), vary={"run.symbols": [10, 20]})


def test_compose_starts_no_container_for_it_and_lets_it_in(tmp_path):
    source, file = tmp_path / "cell.toml", tmp_path / "compose.yml"
    source.write_text('[[plants]]\nname = "rig"\nexternal = true\na = 1.1\n[[plants]]\na = 1.2\n')
    assert Scenario.load(source).plants[0].external
    write_compose_file(source, file, group=1, overwrite=False)
    services = yaml.safe_load(file.read_text())["services"]
    assert services.keys() >= {"actuator-1", "plant-2"} and "plant-1" not in services
    assert services["coordinator"]["ports"] == ["127.0.0.1:5555:5555"]
