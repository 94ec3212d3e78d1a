"""The committed docker-compose.yml, and files from `wncs compose`, as a user runs them."""

import json
import os
import re
import sys

import pytest
from containers.sandbox import IMAGE

from wncs.emulator import Scenario, load_run, run
from wncs.emulator.cli import main
from wncs.emulator.support.wording import COMPILING

pytestmark = pytest.mark.timeout(1200)  # the first test also builds the image

NODES = ("controller", "channel", "actuator-1", "plant-1", "actuator-2", "plant-2")
UP = ("up", "--exit-code-from", "coordinator")
USER = 4321


def local_digest(scenario):
    return run(scenario, engine="local").digest


def as_user(project, *command, user=USER, group=USER):
    identity = [f"--reuid={user}", f"--regid={group}", "--clear-groups"]
    return project.sandbox.run("setpriv", *identity, *command, cwd=project.folder)


def test_the_image_is_not_root_and_holds_no_key(sandbox):
    shell = ("run", "--rm", "--network=none", "--entrypoint=sh", IMAGE, "-c")
    assert sandbox.podman(*shell, "id -u; find /opt -name '*.key'") == "10001"


def test_a_fresh_clone_gives_the_local_digest_twice_and_the_user_owns_the_results(project):
    os.chown(project.folder, USER, USER)
    project.compose("up")
    assert [project.wait(service) for service in ("coordinator", *NODES)] == [0] * 7
    volume = project.sandbox.podman("volume", "inspect", "-f{{.Mountpoint}}", volume_of(project))
    first_key = project.sandbox.run("cat", f"{volume}/node.key")
    project.compose(*UP)

    results = [load_run(folder) for folder in project.runs()]
    expected = ("completed", local_digest(project.folder / "examples/two-plants.toml"))
    assert [(result.status, result.digest) for result in results] == [expected] * 2
    hosts = {project.inspect(service)["Config"]["Hostname"] for service in NODES}
    assert len(hosts) == 6
    assert {node["host"] for node in results[0].summary["nodes"]} >= hosts

    assert project.sandbox.run("cat", f"{volume}/node.key") != first_key
    assert project.sandbox.run("grep", "-rl", "secret", volume).split() == [f"{volume}/node.key"]
    secret = re.search('secret = "(.*)"', first_key)[1].encode()
    written = list((project.folder / "runs").rglob("*"))
    assert not any(secret in path.read_bytes() for path in written if path.is_file())
    assert {path.stat().st_uid for path in written} == {USER}
    as_user(project, "rm", "-r", "runs")


def volume_of(project):
    return f"{project.folder.name}_keys"


def test_the_variable_picks_a_scenario_whose_faults_fire_and_whose_status_comes_back(project):
    # Three plants, for a file with containers for two.
    scenario = Scenario(
        run={"rounds": 5, "symbols": 100},
        plants=[{"name": "arm"}, {"name": "belt"}, {"name": "crane"}],
        faults=[
            {"kind": "corrupt", "target": "header", "plant": "arm", "rounds": [1], "attempts": [0]},
            {"kind": "drop", "target": "payload", "plant": "crane", "probability": 0.1},
        ],
        expect=[{"plant": "arm", "max_cost": 1e-9}],
    )
    scenario.save(project.folder / "faulty.toml")
    output = project.compose(*UP, scenario="faulty.toml", status=1)
    result = load_run(*project.runs())
    assert result.digest == local_digest(scenario)
    assert [fault["fired"] > 0 for fault in result.summary["faults"]] == [True, True]
    assert "wncs compose" in output

    # The folder is root's, as a rootless engine shows it: the results go to that user's group.
    assert (result.folder / "summary.json").stat().st_uid != 0
    as_user(project, "sh", "-c", "cat runs/*/summary.json && rm -r runs/*", group=0)


def test_spare_containers_do_not_cut_a_smaller_scenario_short(project):
    scenario = Scenario(run={"rounds": 30}, plants=[{"name": "arm"}])
    scenario.save(project.folder / "one.toml")
    project.compose(*UP, scenario="one.toml")
    assert load_run(*project.runs()).digest == local_digest(scenario)


@pytest.mark.parametrize(("name", "cause"), [("lost.toml", "no such file"), ("bad.toml", "plants")])
def test_a_refused_scenario_ends_every_container(project, name, cause):
    (project.folder / "bad.toml").write_text("[[plant]]\n")
    assert cause in project.compose("up", scenario=name, timeout_s=90)
    assert project.wait("coordinator") == 2
    assert project.runs() == []


def test_a_written_file_runs_groups_with_plug_ins_matrices_and_any_names(project):
    lab = project.sandbox.folder / "my $lab"
    lab.mkdir()
    (lab / "pendulum_constants.py").write_text("GROWTH = 1.1\n")
    (lab / "pendulum.py").write_text(
        "from pendulum_constants import GROWTH\n\ndef step(x, u):\n    return GROWTH * x + u\n"
    )
    names = ['${HOME} "a"', "机械臂", "c: #d"]
    plants = [
        {"name": names[0], "dynamics": f"{lab}/pendulum.py:step"},
        {"name": names[1], "a": [[1.05, 0.1], [0.0, 0.9]], "b": [0.0, 1.0]},
        {"name": names[2]},
    ]
    scenario = Scenario(run={"rounds": 3, "symbols": 100}, plants=plants)
    scenario.save(lab / "$mixed.toml")
    out = ["--out", str(project.folder / "docker-compose.yml"), "--overwrite"]
    assert main(["compose", str(lab / "$mixed.toml"), "--group", "2", *out]) == 0
    project.compose(*UP)
    result = load_run(*project.runs())
    assert (result.status, result.digest) == ("completed", local_digest(scenario))
    label = project.inspect("plant-1")["Config"]["Labels"]["wncs.plants"]
    assert label == f"{names[0]} to {names[1]}"


def test_a_thousand_plants_finish_in_groups(project):
    scenario = Scenario(run={"rounds": 2, "symbols": 50}, plants=[{"count": 1000}])
    scenario.save(project.folder / "hall.toml")
    out = ["--out", str(project.folder / "docker-compose.yml"), "--overwrite"]
    assert main(["compose", str(project.folder / "hall.toml"), "--group", "250", *out]) == 0
    project.compose(*UP)
    result = load_run(*project.runs())
    assert (result.status, result.digest) == ("completed", local_digest(scenario))
    assert len({node["host"] for node in result.summary["nodes"]}) == 10


def test_a_paced_run_of_plants_that_need_compiled_code_compiles_nothing(project):
    twelve_states = {"a": [[0.5 * (i == j) for j in range(12)] for i in range(12)], "b": [1] * 12}
    keys = {"rounds": 2, "symbols": 20, "sample_time": "10 ms"}
    Scenario(run=keys, plants=[twelve_states, {}]).save(project.folder / "large.toml")
    log = project.compose("up", scenario="large.toml", pace="1")
    result = load_run(project.runs()[0])
    assert (result.status, result.summary["timing"]["pace"]) == ("completed", 1)
    assert "joined the run" in log
    assert COMPILING not in log


ASK = """
import sys, urllib.request
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
print(direct.open(sys.argv[1], *map(str.encode, sys.argv[2:])).read(200).decode())
"""


def test_the_watch_profile_serves_the_page_on_loopback_and_its_buttons_reach_the_run(project):
    keys = {"rounds": 100, "symbols": 20, "sample_time": "10 ms"}
    Scenario(run=keys, plants=[{"name": "arm"}, {}]).save(project.folder / "paced.toml")
    project.compose("--profile", "watch", "up", "--detach", scenario="paced.toml", pace="1")
    project.await_log("watch", "live page")
    url = project.sandbox.podman("logs", project.container("watch")).split()[-1]
    assert url.startswith("http://127.0.0.1:8765/")
    project.await_event("round")

    def ask(path, *body):
        return project.sandbox.run(sys.executable, "-c", ASK, url + path, *body)

    jam = {"action": "add", "kind": "jam", "plant": "arm", "part": "link", "strength": "0 dBm"}
    assert json.loads(ask("faults", json.dumps(jam)))["fault"] == "jam-1"
    assert "plotly.js" in ask("plotly.js")
    assert [project.wait(service) for service in ("coordinator", "watch")] == [0, 0]
    result = load_run(*project.runs())
    assert result.events("fault", fault="jam-1", plant="arm")
    assert result.digest == local_digest(result.scenario)
