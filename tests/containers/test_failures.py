"""Containers that die, links that break, and nodes from outside."""

import sys

import pytest
import yaml

from wncs.emulator import Scenario, load_run, run

pytestmark = pytest.mark.timeout(1200)  # the first test also builds the image


def start(project, *options, change=lambda services: None, **run_keys):
    """Start two plants in the background, with more options for `wncs run`."""
    scenario = Scenario(
        run={"symbols": 100, **run_keys}, plants=[{"name": "arm"}, {"name": "belt"}]
    )
    scenario.save(project.folder / "cell.toml")
    path = project.folder / "docker-compose.yml"
    document = yaml.safe_load(path.read_text())
    document["services"]["coordinator"]["command"] += options
    change(document["services"])
    path.write_text(yaml.safe_dump(document))
    project.compose("up", "--detach", scenario="cell.toml")
    return scenario


def start_paced(project, seconds, **run_keys):
    """A round and its header take over a second, so that the run outlasts what we do to it."""
    scenario = start(project, "--pace", "1250", rounds=seconds, **run_keys)
    project.await_event("round")
    return scenario


def set_link(project, service, state):
    pid = project.inspect(service)["State"]["Pid"]
    project.sandbox.run("nsenter", f"--target={pid}", "--net", "ip", "link", "set", "eth0", state)


def finish(project):
    assert project.wait("coordinator") == 0, project.compose("logs")
    return load_run(*project.runs())


def assert_arm_was_away_for_a_while(result, scenario):
    modes = [event["mode"] for event in result.events("plant_round", plant="arm")]
    assert result.status == "degraded"
    assert (modes[0], modes[-1]) == ("remote", "remote")
    assert "offline" in modes
    assert result.plant("belt")["remote_rounds"] == scenario.run.rounds


def test_a_killed_actuator_rejoins_when_its_container_is_started_again(project):
    scenario = start_paced(project, seconds=25)
    project.sandbox.podman("kill", project.container("actuator-1"))
    lost = project.await_event("node_lost")
    assert (lost["role"], lost["plants"]) == ("actuator", ["arm"])
    project.sandbox.podman("start", project.container("actuator-1"))
    assert_arm_was_away_for_a_while(finish(project), scenario)
    assert project.wait("actuator-1") == 0


def test_a_cut_shorter_than_the_node_timeout_changes_no_result(project):
    scenario = start_paced(project, seconds=8, node_timeout="60 s")
    set_link(project, "actuator-1", "down")
    project.sandbox.run("sleep", "2")  # the length of the cut
    set_link(project, "actuator-1", "up")
    result = finish(project)
    assert (result.status, result.digest) == ("completed", run(scenario, engine="local").digest)
    assert (
        max(event["payload_wall_s"] + event["gap_wall_s"] for event in result.events("round")[1:])
        > 1
    )


def test_a_longer_cut_takes_the_plant_offline_until_it_heals(project):
    scenario = start_paced(project, seconds=30)
    set_link(project, "actuator-1", "down")
    assert project.await_event("node_lost")["plants"] == ["arm"]
    project.await_event("plant_round", where=lambda event: event["mode"] == "offline")
    set_link(project, "actuator-1", "up")
    assert_arm_was_away_for_a_while(finish(project), scenario)


def test_a_fault_is_injected_and_the_run_is_stopped_in_good_order(project):
    start_paced(project, seconds=120)
    inject = ["wncs", "inject", "coordinator:5555", "drop", "target=payload"]
    project.compose("exec", "-T", "channel", *inject, "--key", "/keys/node.key")
    project.await_event("fault")
    project.sandbox.podman("stop", project.container("coordinator"))
    assert project.wait("coordinator") == 130
    assert load_run(*project.runs()).status == "interrupted"


def test_every_container_ends_when_the_coordinators_is_killed(project):
    start_paced(project, seconds=60)
    project.sandbox.podman("kill", project.container("coordinator"))
    assert {project.wait(service) for service in ("controller", "channel", "plant-2")} == {3}
    assert load_run(*project.runs()).rounds > 0


def test_a_node_with_another_clock_joins_through_a_published_port(project):
    def publish(services):
        services["coordinator"]["ports"] = ["127.0.0.1:15555:5555"]
        del services["actuator-2"]

    scenario = start(project, change=publish, rounds=3)
    project.await_log("coordinator", "actuator")
    key = project.folder / "node.key"
    project.sandbox.podman("cp", f"{project.container('coordinator')}:/keys/node.key", key)
    node = [sys.executable, "-m", "wncs.emulator", "node", "actuator", "--plant", "belt"]
    node += ["--join", "127.0.0.1:15555"]
    assert "key" in project.sandbox.run(*node, status=2)
    project.sandbox.run("unshare", "--time", "--monotonic=1000000", "--fork", *node, "--key", key)
    result = finish(project)
    assert (result.status, result.digest) == ("completed", run(scenario, engine="local").digest)
    timing = result.summary["timing"]
    assert (
        0 < timing["loop_us"]["median"] <= timing["loop_us"]["worst"] < 1e6 * timing["wall_seconds"]
    )
    assert all(0 <= share <= 1 for share in (timing["hop_shares"] or {}).values())
