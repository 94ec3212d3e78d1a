import ast
import sys
from pathlib import Path

import pytest
from processes import slow
from real_plants import FILTERED, LINEAR, TWO_TANKS, designed

from wncs.emulator import Scenario, run_async
from wncs.emulator.transport.keys import make_keys

EXAMPLE = Path(__file__).resolve().parents[2] / "examples/foreign-actuator/actuator.py"
FAULTS = [
    {"kind": "corrupt", "target": "header", "rounds": [0, 3], "attempts": [0]},
    {"kind": "forge", "target": "header", "rounds": [1]},
    {"kind": "replay", "target": "header", "rounds": [2]},
    {"kind": "drop", "target": "ack", "rounds": [3], "attempts": [1]},
    {"kind": "drop", "target": "header", "rounds": [4]},
    {"kind": "drop", "target": "payload", "probability": 0.1},
    {"kind": "delay", "target": "payload", "probability": 0.1},
    {"kind": "duplicate", "target": "payload", "probability": 0.1},
]


def test_it_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    packages = {name.partition(".")[0] for name in names}
    assert packages - sys.stdlib_module_names == {"crcmod", "msgpack", "zmq"}


@pytest.mark.parametrize(
    ("controller", "between_rounds", "options"),
    [({}, "evolve", {}), ({"design": "fixed-g", "g": 100.0}, "reset", {"pace": 1})],
)
async def test_it_gives_the_local_digest_and_events(
    lab, tmp_path, controller, between_rounds, options
):
    scenario = Scenario(
        # At this sample time a plant evolves through a handshake in tens of slots, not thousands.
        run={"rounds": 6, "symbols": 40, "between_rounds": between_rounds, "sample_time": "100 us"},
        controller=controller,
        plants=[{"a": 1.02, "self_control": way} for way in ("zero", "hold", "predict")],
        faults=FAULTS,
    )
    coordinator_key, node_key = make_keys(tmp_path)
    options = options | {"out": tmp_path / "theirs"}
    await lab.listen(scenario, group=3, external="actuator:plant-1", key=coordinator_key, **options)
    actuator = await lab.spawn(sys.executable, "-I", EXAMPLE, lab.address, "plant-1", node_key)
    result = await lab.assert_local_digest(actuator)

    ours = await run_async(scenario, engine="local", out=tmp_path / "ours")
    assert len({(each.folder / "trace/headers.jsonl").read_bytes() for each in (result, ours)}) == 1
    for kind in ("header_accepted", "header_rejected"):
        assert result.events(kind) == ours.events(kind)
    assert {event["reason"] for event in result.events("header_rejected")} >= {
        "crc",
        "tag",
        "stale",
    }
    assert all(fault["fired"] for fault in result.summary["faults"])


async def test_it_joins_again_when_it_is_dismissed(lab):
    await lab.listen(external=["actuator"])
    actuator = await lab.spawn(sys.executable, "-I", EXAMPLE, lab.address)
    await lab.event("node_joined", lambda event: event["pid"] == actuator.pid)
    await lab.assert_local_digest(actuator, await lab.node("actuator", "--plant", "arm"))


@pytest.mark.slow
async def test_it_serves_plants_with_outputs_limits_dead_time_and_their_own_control(lab):
    plants = [LINEAR[1], LINEAR[3], FILTERED[1] | {"sample_time": "1 ms"}]
    timing = {"rounds": 6, "symbols": 40, "between_rounds": "hold", "sample_time": "1 ms"}
    scenario = Scenario(run=timing, plants=list(map(designed, plants)), faults=FAULTS)
    await lab.listen(scenario, group=3, external="actuator")
    result = await lab.assert_local_digest(
        await lab.spawn(sys.executable, "-I", EXAMPLE, lab.address)
    )
    assert [plant["remote_rounds"] for plant in result.summary["plants"]] == [5] * 3


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (TWO_TANKS, "arm has several inputs"),
        slow({"late_symbols": "apply"}, "arm applies late symbols"),
        slow({"sample_time": "8 us"}, "arm has a sample time of its own"),
    ],
)
async def test_it_is_refused_for_what_it_does_not_know_and_the_place_stays_free(lab, plant, cause):
    scenario = Scenario(run={"rounds": 2, "symbols": 20}, plants=[plant | {"name": "arm"}])
    await lab.listen(scenario, external="actuator")
    actuator = await lab.spawn(sys.executable, "-I", EXAMPLE, lab.address)
    assert cause in (await actuator.communicate())[1].decode()
    assert actuator.returncode
    await lab.event("notice", lambda event: cause in event["text"])
    await lab.assert_local_digest(await lab.node("actuator"))
