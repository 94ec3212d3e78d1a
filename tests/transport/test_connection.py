import socket

import pytest

from wncs.emulator import InputError, RunError, Scenario, run
from wncs.emulator.node import lifecycle as node_module


def address_of(server):
    return "{}:{}".format(*server.getsockname())


async def test_all_nodes_may_start_before_the_run_and_in_any_order(lab, placeholder):
    lab.address = address_of(placeholder)
    claims = [["plant", "--plant", "belt"], ["channel"], ["actuator"], ["controller"]]
    nodes = [await lab.node(*claim) for claim in claims]
    placeholder.accept()[0].close()  # a node is trying already
    placeholder.close()
    await lab.listen(listen=lab.address, external="all", group=2)
    result = await lab.assert_local_digest(*nodes)
    assert {entry["pid"] for entry in result.summary["nodes"]} == {node.pid for node in nodes}


async def test_one_node_joins_over_ipv6(lab):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this host has no IPv6 loopback")
    await lab.listen(listen="[::1]:0", external=["actuator:belt"])
    node = await lab.node("actuator")
    result = await lab.assert_local_digest(node)
    (entry,) = (entry for entry in result.summary["nodes"] if entry["pid"] == node.pid)
    assert (entry["role"], entry["plants"]) == ("actuator", ["belt"])


def test_the_run_says_who_is_missing_and_gives_up(lab):
    events = []
    scenario = lab.scenario.with_values({"run.join_timeout": "0.3 s"})
    with pytest.raises(RunError, match=r"gave up after 0\.3 s.*controller.*plant of belt") as error:
        run(scenario, listen="127.0.0.1:0", external="all", on_event=events.append)
    waiting = next(event for event in events if event["event"] == "waiting")
    assert len(waiting["missing"]) == 6 and 0 < waiting["seconds_left"] <= 0.3
    assert error.value.result.status == "failed"


def test_a_node_gives_up_on_a_run_that_never_comes(lab, placeholder):
    lab.address = address_of(placeholder)
    assert "no run answered" in lab.node_says("channel", "--timeout", "0.3", status=3)


def test_a_taken_port_is_refused_before_a_folder_is_made(placeholder, tmp_path):
    with pytest.raises(InputError, match=f"port {placeholder.getsockname()[1]} is already in use"):
        run(listen=address_of(placeholder), external="all", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


async def test_each_refusal_has_its_own_message_and_the_run_goes_on(lab, monkeypatch):
    await lab.listen(external=["actuator:arm", "actuator:belt", "plant:#9"])
    first = await lab.node("actuator", "--plant", "arm")
    await lab.event("node_joined", lambda event: event["pid"] == first.pid)

    assert 'did you mean "belt"' in lab.node_says("actuator", "--plant", "blet")
    assert f"taken, by process {first.pid}" in lab.node_says("actuator", "--plant", "ARM")
    assert "spare" in lab.node_says("plant", "--plant", "#9", status=0)
    with monkeypatch.context() as patch:
        patch.setattr(node_module, "VERSION", 99)
        assert "version 99 of the wire protocol" in lab.node_says("actuator")
    with monkeypatch.context() as patch:
        patch.setattr(node_module, "__version__", "0.0.1")
        assert "release 0.0.1" in lab.node_says("controller")

    await lab.assert_local_digest(first, await lab.node("actuator", "--plant", "#2"))


@pytest.mark.slow
async def test_an_unnamed_node_leaves_its_place_to_one_that_names_it(lab):
    await lab.listen(external=["actuator"])
    unnamed = await lab.node("actuator")
    first = await lab.event("node_joined", lambda event: event["pid"] == unnamed.pid)
    assert first["plants"] == ["arm"]
    named = await lab.node("actuator", "--plant", "arm")
    result = await lab.assert_local_digest(unnamed, named)
    places = {e["pid"]: e["plants"] for e in result.events("node_joined", role="actuator")}
    assert places == {named.pid: ["arm"], unnamed.pid: ["belt"]}
    assert not result.summary["warnings"]


async def test_a_node_of_a_killed_run_is_refused_by_the_next_on_that_port(
    lab, placeholder, tmp_path
):
    lab.address = address_of(placeholder)
    placeholder.close()
    options = ["--listen", lab.address, "--external", "all", "--out", tmp_path / "killed"]
    earlier = await lab.wncs("run", *options)
    node = await lab.node("actuator")
    assert b"joined" in await node.stderr.readline()
    earlier.kill()
    await earlier.wait()
    await lab.listen(listen=lab.address, external="all")
    assert b"another run" in await node.stderr.read()
    assert await node.wait() == 2
    assert not any(event["event"] == "node_joined" for event in lab.events)


@pytest.mark.slow
async def test_a_joined_node_runs_plug_ins_only_if_its_user_allows(lab, tmp_path):
    (tmp_path / "model.py").write_text("def step(x, u):\n    return 1.2 * x + u\n")
    plants = [{"name": "arm", "dynamics": f"{tmp_path / 'model.py'}:step"}]
    await lab.listen(
        Scenario(run={"rounds": 1, "symbols": 40}, plants=plants), external="plant:arm"
    )
    assert "--allow-plugins" in lab.node_says("plant")
    await lab.assert_local_digest(await lab.node("plant", "--allow-plugins"))


@pytest.mark.slow
def test_a_hundred_plants_finish_with_a_process_for_every_node():
    run_keys = {"rounds": 2, "symbols": 20, "node_timeout": "30 s"}
    scenario = Scenario(run=run_keys, controller={"power": "40 dBm"}, plants=[{"count": 100}])
    result = run(scenario)
    assert (result.status, result.digest) == ("completed", run(scenario, engine="local").digest)
    assert len({entry["pid"] for entry in result.summary["nodes"]}) == 202
