"""What a scenario may say about an FMU, and the files that are refused."""

import shutil
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

from wncs.emulator import InputError, Scenario, run
from wncs.emulator.cli import main
from wncs.emulator.runtime.roles import RoleSettings
from wncs.emulator.scenario import resolve
from wncs.emulator.scenario.model import warnings_of
from wncs.protocol.wire import ROLES

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

LOOP = {"name": "tank", "inputs": ["inflow"], "outputs": ["lower"], "control": {"kp": 1}}


def scenario(fmu, **keys):
    return Scenario(run={"sample_time": "10 ms"}, plants=[LOOP | {"fmu": fmu} | keys])


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"inputs": ["inflw"]}, 'inputs: the FMU has no variable "inflw"; did you mean "inflow"'),
        ({"outputs": ["zzz"]}, 'no variable "zzz"; use one of upper, lower'),
        ({"parameters": {"leak": 1}}, 'parameters: .* did you mean "tank.leak"'),
        ({"inputs": ["upper"]}, "causality output, not input; use one of inflow, bypass"),
        ({"outputs": ["Gain"]}, "causality parameter, not output"),
        ({"outputs": ["is_full"]}, "type Boolean, and a plant's outputs are real"),
        ({"inputs": ["inflow", "inflow"]}, "named twice"),
        ({"parameters": {"clock": 1}}, "causality local, with no start value"),
        ({"parameters": {"Gain": "high"}}, 'type Real, and "high" does not; give a number'),
        ({"parameters": {"copies": 1.5}}, "give a whole number"),
        ({"parameters": {"copies": 2**31}}, "out of range"),
        ({"parameters": {"reversed": 1}}, "give true or false"),
        ({"parameters": {"tank": {"leak": 11}}}, 'out of range for "tank.leak"; use -10 to 10'),
        ({"parameters": {"Gain": [1, 2]}}, "holds 1 value, not 2"),
        ({"parameters": 3}, "not a table"),
        ({"control": None}, "add a control, or a linear model"),
        ({"a": [[0.9, 0], [0.1, 0.9]], "b": [1, 0]}, "senses 2 states, and the FMU sends 1"),
        ({"a": 0.9, "inputs": None}, "has 1 input, and the FMU takes 2 .inflow and bypass"),
        ({"external": True}, "keep one of the two"),
        ({"fmu": None}, "inputs: this names the variables of an FMU"),
        ({"fmu": "absent.fmu"}, "no such file"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(build_fmu, keys, text):
    with pytest.raises(InputError, match=text) as refusal:
        scenario(keys.get("fmu", build_fmu()), **{k: v for k, v in keys.items() if k != "fmu"})
    assert "problems:" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"interface": "ModelExchange"}, "for model exchange only.* co-simulation"),
        ({"platform": "win32"}, "binaries only for win32, and this host's platform is linux64"),
        ({"files": {"binaries/linux64/lags.so": None, "sources/a.c": ""}}, "no binary.*compile"),
        ({"files": {"modelDescription.xml": None}}, "no modelDescription.xml"),
        ({"files": {"modelDescription.xml": "<fmi"}}, "modelDescription.xml cannot be read"),
        ({"files": {"../outside": ""}}, "a path that FMI does not allow"),
    ],
)
def test_a_file_that_cannot_run_is_refused(build_fmu, options, text):
    with pytest.raises(InputError, match=rf"tank\.fmu: .*lags-1\.fmu: .*{text}"):
        scenario(build_fmu(**options))


@pytest.mark.parametrize("is_cut", [True, False])
def test_a_damaged_archive_is_refused(build_fmu, is_cut):
    whole = (path := build_fmu()).read_bytes()
    path.write_bytes(whole[:-100] if is_cut else whole.replace(b"finds", b"binds"))
    assert zipfile.is_zipfile(path) != is_cut
    with pytest.raises(InputError, match="not a zip archive, or a damaged one"):
        scenario(path)


def test_without_fmpy_the_extra_is_named(build_fmu, monkeypatch):
    path = build_fmu(files={"resources/never-read-before": ""})
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"pip install 'wncs-emulator\[fmi\]'"):
        scenario(path)


def test_shm_is_refused(build_fmu):
    with pytest.raises(InputError, match="shm cannot run the FMU of tank; use zmq or local"):
        run(scenario(build_fmu()), engine="shm")


def test_a_sample_time_between_the_solvers_steps_is_warned_of(build_fmu):
    def warnings(step):
        path = build_fmu(3, flags=f'fixedInternalStepSize="{step}"')
        return " ".join(warnings_of(scenario(path)))

    assert "fixed steps of 4.00 ms" in warnings(0.004)
    assert "fixed steps" not in warnings(0.002)


def test_a_saved_scenario_keeps_the_parameters_and_one_can_be_set(build_fmu):
    given = scenario(build_fmu(3, arrays=True), parameters={"tank": {"leak": 3}, "levels": [1, 2]})
    changed = given.with_values({"plants.tank.parameters.Gain": 4})
    changed.save("elsewhere/tank.toml")
    (plant,) = resolve(Scenario.load("elsewhere/tank.toml")).plants
    assert dict(plant.fmu.parameters) == {"tank.leak": (3,), "levels": (1, 2), "Gain": (4,)}
    cleared = changed.with_values({"plants.tank.parameters.tank.leak": None})
    assert list(cleared.plants[0].parameters) == ["levels", "Gain"]


def test_only_the_plants_node_is_sent_the_code_and_only_once(build_fmu):
    path = build_fmu()
    settings = resolve(scenario(path, count=4))
    own = {role: RoleSettings.of(settings, [role], range(2, 4)) for role in ROLES}
    assert [role for role in ROLES if own[role].has_plugins] == ["plant"]
    assert [plant.fmu.archive for plant in own["plant"].plant.plants] == [path.read_bytes(), b""]
    assert not any(plant.fmu.archive for plant in own["controller"].controller.plants)


def test_compose_mounts_it_and_lets_it_load(build_fmu):
    Path("models").mkdir()
    scenario(shutil.move(build_fmu(), "models")).save("project/tank.toml")
    assert main(["compose", "project/tank.toml", "--out", "project/compose.yml"]) == 0
    services = yaml.safe_load(Path("project/compose.yml").read_text())["services"]
    coordinator = services["coordinator"]
    assert coordinator["build"]["args"] == {"EXTRA": "fmi"}
    (mount,) = [volume for volume in coordinator["volumes"] if isinstance(volume, dict)]
    assert Path("project", mount["source"], "models/lags-1.fmu").is_file()
    assert all(service["tmpfs"][0].endswith(",exec") for service in services.values())


def test_a_scenario_with_parameters_has_a_hash(build_fmu):
    fmu = build_fmu()
    assert len({scenario(fmu, parameters={"Gain": gain}) for gain in (1, 2, 1)}) == 2


def test_an_alias_is_no_further_output_or_input(build_fmu):
    def with_alias(attributes, alias):
        return build_fmu(
            3, edit=(f"{attributes}/>", f'{attributes}><Alias name="{alias}"/></Float64>')
        )

    path = with_alias('"2" causality="output" initial="exact" start="0"', "top")
    both = scenario(path, outputs=None, control={"gain": [1, 1]})
    assert resolve(both).plants[0].fmu.outputs == ("upper", "lower")
    assert resolve(scenario(path, outputs="top")).plants[0].fmu.outputs == ("top",)
    path = with_alias('"0" causality="input" start="0"', "feed")
    with pytest.raises(InputError, match="inflow and feed are names of one variable"):
        scenario(path, inputs=["inflow", "feed"])


@pytest.mark.parametrize("name", ["modelDescription.xml", "sources/buildDescription.xml"])
def test_too_much_xml_is_refused_by_its_size(build_fmu, name):
    path = build_fmu(3, files={name: None})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, b" " * (33 << 20))
    with pytest.raises(InputError, match=f"its {name} has 33 MB, and the limit is 32 MB"):
        scenario(path)


@pytest.mark.parametrize(
    ("variable", "keys"),
    [
        ('<Clock name="it" causality="input" intervalVariability="triggered"', {"inputs": "it"}),
        (
            '<UInt64 name="it" causality="structuralParameter" variability="fixed" start="2"',
            {"parameters": {"it": 3}},
        ),
    ],
)
def test_clocks_and_structural_parameters_are_refused(build_fmu, variable, keys):
    edit = "<ModelVariables>", f'<ModelVariables>{variable} valueReference="30"/>'
    with pytest.raises(InputError, match=r"the type Clock|the causality structuralParameter"):
        scenario(build_fmu(3, edit=edit), **keys)
