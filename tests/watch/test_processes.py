"""The page's server beside real runs, asked as a script would."""

import os
import re
import signal
import socket

import pytest
from processes import ENDLESS, all_end_within, two_plants
from watch.live import Served, run_under_way

from wncs.emulator import Scenario, load_run, run
from wncs.emulator.results.judge.findings import Symptom

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_scratch_folder")]

OFFLINE = 5
PACED = two_plants(rounds=ENDLESS, symbols=10, sample_time="10 ms")
JAM = {"action": "add", "kind": "jam", "plant": "arm", "part": "payload", "strength": "-70 dBm"}


def watched_run(*options, scenario=PACED, **process_options):
    Scenario(**scenario).save("paced.toml")
    arguments = ("run", "paced.toml", "--pace=1", "--out=live", "--watch", *options)
    return Served(*arguments, **process_options)


def page_process(served):
    [process] = [each for each in served.family() if each.name() == "wncs watch"]
    return process


@pytest.mark.parametrize("engine", ["zmq", "shm"])
def test_a_fault_fires_and_replays_and_ctrl_c_ends_every_process(engine):
    with watched_run("--engine", engine, process_group=0) as served:
        served.until(lambda state: state["rounds"])
        for path, body in (("", None), ("state", None), ("live.js", None), ("faults", JAM)):
            assert served.ask(f"/{path}", body)[0] == served.ask(f"/guess/{path}", body)[0] == 403
            assert served.ask(path, body, {"Host": "site.example"})[0] == 403
            assert served.ask(path, body, {"Origin": "http://site.example"})[0] == 403
        assert served.ask("faults", JAM)[1]["fault"] == "jam-1"
        served.until_fired("jam-1")
        assert page_process(served).nice() > os.nice(0)
        family = [each.pid for each in served.family()]
        os.killpg(served.process.pid, signal.SIGINT)
        status, output = served.finish()
        assert (status, "Traceback" in output, all_end_within(family, 0)) == (130, False, True)
    result = load_run("live")
    assert {event["plant"] for event in result.events("fault")} == {"arm"}
    replay = result.scenario.with_values({"run.rounds": result.rounds})
    assert run(replay, engine="local").digest == result.digest


def test_bad_requests_are_answered_and_change_nothing():
    with watched_run() as served:
        served.until(lambda state: state["rounds"])
        for query in ("charted=2", "charted=-1", "charted=x", "rounds=0", "charted=" + "0," * 9):
            assert served.ask(f"state?{query}")[0] == 400
        for query in (f"done={ENDLESS}", "done=1&end=9", "done=1&end=21"):
            assert served.ask(f"charts?{query}")[0] == 400
        for body in (b"\xff", b"{", [], JAM | {"kind": "stuck"}, JAM | {"more": 1}):
            assert served.ask("faults", body)[0] == 400
        for body, cause in (
            (JAM | {"plant": "ram"}, "no plant is named"),
            ({"action": "lift", "name": "jam-1"}, "no fault is named"),
        ):
            status, answer = served.ask("faults", body)
            assert status == 409 and cause in answer["error"]
        status, answer = served.ask("faults", JAM | {"strength": "loud"})
        assert status == 422 and answer["error"].startswith('"loud" is not a number')
        assert served.ask("report")[0] == served.ask("../summary.json")[0] == 404
        assert served.ask("state")[1]["faults"] == []


def test_the_page_judges_an_injected_loss_as_the_terminal_does():
    """At a = 1.2, the cost is infinite once 1/a², or 69%, of the commands are lost."""
    scenario = {"run": PACED["run"] | {"symbols": 200, "sample_time": "1 ms"}}
    scenario["plants"] = [{"name": name, "a": 1.2, "trip_limit": 1e30} for name in ("arm", "belt")]
    with watched_run(scenario=scenario) as served:
        served.until(lambda state: state["rounds"])
        for plant, strength in (("arm", "75%"), ("belt", "1%")):
            drop = JAM | {"kind": "drop", "plant": plant, "strength": strength}
            first = served.ask("faults", drop)[1]["round"]
        state = served.until(lambda state: state["rounds"] > 2 * first + 2)
        served.process.send_signal(signal.SIGINT)
        output = served.finish()[1]
    label = Symptom.INFINITE_COST.value
    assert [label in plant["why"] for plant in state["plants"]] == [True, False]
    assert re.search(f"(?m)^verdict +arm did not hold: {label}", output)


def test_the_page_ends_when_its_run_is_killed():
    with watched_run() as served:
        served.until(lambda state: state["rounds"])
        page = page_process(served)
        served.process.kill()
        assert all_end_within([page.pid], 30)


def test_the_run_goes_on_when_its_page_is_killed():
    scenario = two_plants(rounds=60, symbols=10, sample_time="10 ms")
    with watched_run(scenario=scenario) as served:
        served.ask("run")
        page_process(served).kill()
        assert served.finish()[0] == 0
    assert load_run("live").rounds == 60


def test_a_run_that_nobody_watches_ends_as_usual():
    with Served("run", "--engine=local", "--watch") as served:
        status, output = served.finish()
    assert status == 0 and output.startswith("completed")


@pytest.mark.parametrize("stopped", ["run", "page"])
def test_watching_from_outside_shows_a_lost_node_and_ends_with_either_process(stopped):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = str(spare.getsockname()[1])
    with (
        run_under_way(PACED, "live", "--listen", port) as process,
        Served("watch", "live", *["--join", port] * (stopped == "page")) as served,
    ):
        nodes = served.until(lambda state: state["rounds"])["nodes"]["first"]
        [pid] = [n["pid"] for n in nodes if (n["role"], n["plants"]) == ("actuator", "belt")]
        os.kill(pid, signal.SIGKILL)
        nodes = served.until(lambda state: state["outcomes"][1] == OFFLINE)["nodes"]
        assert (nodes["lost"], nodes["first"][0]["pid"]) == (1, pid)
        assert served.ask("faults", JAM)[0] == 200
        served.until_fired("jam-1")
        if stopped == "run":
            process.kill()
            assert served.finish() == (
                0,
                "the run has ended; `wncs report live` writes its report\n",
            )
        else:
            served.process.send_signal(signal.SIGINT)
            assert (served.finish(), process.poll()) == ((130, "interrupted\n"), None)


def test_a_stopped_page_does_not_keep_its_run_from_exiting():
    with watched_run(scenario=two_plants(rounds=30, symbols=10, sample_time="10 ms")) as served:
        [page] = [each for each in served.family()[1:] if "watch" in "".join(each.cmdline())]
        page.suspend()
        status, output = served.finish()
        assert (status, all_end_within([page.pid], 0)) == (0, True)
        assert "the live page did not respond" in output
