import shutil
from pathlib import Path

import pytest
import yaml

from wncs.emulator import Scenario
from wncs.emulator.cli import main
from wncs.emulator.compose import compose_file

CHECKOUT = Path(__file__).resolve().parents[2]


pytestmark = pytest.mark.usefixtures("in_scratch_folder")


def services(path="docker-compose.yml"):
    return yaml.safe_load(Path(path).read_text(encoding="utf-8"))["services"]


def values_of(option, command):
    return [command[n + 1] for n, word in enumerate(command) if word == option]


def test_the_committed_file_is_what_the_command_writes():
    for name in ("Dockerfile", "examples/two-plants.toml", "emulator/compose/__init__.py"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, name)
    assert main(["compose", "examples/two-plants.toml"]) == 0
    assert Path("docker-compose.yml").read_text() == (CHECKOUT / "docker-compose.yml").read_text()


def test_each_group_has_two_containers_that_the_coordinator_waits_for():
    Scenario(plants=[{"name": "agv", "count": 5}]).save("fleet.toml")
    assert main(["compose", "fleet.toml", "--group", "2"]) == 0
    nodes = services()
    coordinator = nodes.pop("coordinator")["command"]
    del nodes["watch"]
    claims = [
        ":".join([node["command"][1], *values_of("--plant", node["command"])])
        for node in nodes.values()
    ]
    assert len(set(claims)) == 2 + 2 * 3
    assert values_of("--external", coordinator) == claims
    assert values_of("--group", coordinator) == ["2"]
    labels = [nodes[f"plant-{n}"]["labels"]["wncs.plants"] for n in (1, 2, 3)]
    assert labels == ["agv-1 to agv-2", "agv-3 to agv-4", "agv-5"]


def test_only_the_watch_profile_publishes_a_port_and_only_on_loopback(capsys):
    assert main(["compose"]) == 0
    assert "has 7 containers" in capsys.readouterr().out
    [(name, watch)] = [each for each in services().items() if "ports" in each[1]]
    assert watch["profiles"] == [name] == ["watch"]
    assert [port.split(":")[0] for port in watch["ports"]] == ["127.0.0.1"]
    assert all(volume.endswith(":ro") for volume in watch["volumes"])


def test_names_stay_text():
    names = ["${HOME} $USER", "a: \"b\" 'c' #d", "机械臂", "1e3", "no", "*x &y {z}"]
    Scenario(plants=[{"name": name} for name in names]).save("$cost.toml")
    assert main(["compose", "$cost.toml"]) == 0
    labels = [services()[f"actuator-{n}"]["labels"]["wncs.plants"] for n in range(1, 7)]
    assert labels == ["$${HOME} $$USER", *names[1:]]
    assert '"1e3"' in Path("docker-compose.yml").read_text(encoding="utf-8")
    variable = services()["coordinator"]["environment"]["WNCS_SCENARIO"]
    assert variable == "${WNCS_SCENARIO:-$$cost.toml}"


def test_files_outside_the_compose_folder_are_mounted(monkeypatch):
    # As if installed from this checkout in place, which `pip install .` does not do.
    monkeypatch.setattr(
        compose_file, "__file__", str(CHECKOUT / "emulator/compose/compose_file.py")
    )
    Path("lab/scenarios").mkdir(parents=True)
    Path("lab/gains.csv").write_text("-40\n-41\n")
    channel = {"fading": "trace", "trace": "lab/gains.csv", "trace_unit": "dB"}
    Scenario(run={"rounds": 2}, channel=channel, plants=[{}]).save("lab/scenarios/hall.toml")
    assert main(["compose", "lab/scenarios/hall.toml", "--out", "deploy/hall.yml"]) == 0
    coordinator = services("deploy/hall.yml")["coordinator"]
    mount = {"type": "bind", "source": "../lab", "target": "/scenario", "read_only": True}
    assert mount in coordinator["volumes"]
    assert "/scenario/scenarios/hall.toml" in coordinator["environment"]["WNCS_SCENARIO"]
    assert Path("deploy", coordinator["build"]["context"], "Dockerfile").is_file()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "mine.yml"], "--overwrite"),
        (["many.toml", "--out", "many.toml", "--overwrite"], "the scenario itself"),
        (["--out", "."], "is a folder"),
        (["--group", "0"], "--group"),
        (["many.toml"], "--group 2 or more"),
        (["lost.toml"], "no such file"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(arguments, cause, capsys):
    Path("mine.yml").write_text("mine")
    Scenario(plants=[{"count": 500}]).save("many.toml")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["compose", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
