import contextlib
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from processes import ENDLESS, all_end_within
from programs import needed
from watch.live import WNCS, Page, Playback, Served, run_under_way

from wncs.emulator import Scenario, load_run, run
from wncs.emulator.results.journal import PlayedRounds

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

PACED = {"rounds": ENDLESS, "symbols": 20, "sample_time": "10 ms"}
MARKUP = '<img src=x onerror="console.error(1)"> & "1e3"'
ROWS = "#plant-rows bdi"
GREEN = "header .held:not([hidden]), #plant-rows td:nth-child(2) .held, #nodes .held"
LINES = "[...document.querySelectorAll('.js-plotly-plot')].map((plot) => plot.data[0])"
FITS = "document.documentElement.scrollWidth <= innerWidth"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    program = needed("chromium", "show the page")
    browser = Page(program, tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def complaints(page, served):
    """Errors, and requests to anything but the page's server, which may have ended."""
    return [
        each
        for each in page.complaints()
        if not (each if isinstance(each, str) else each.get("entry", {}).get("url", ""))
        .removeprefix("blob:")
        .startswith(served.url.rsplit("/", 2)[0])
        or "Content Security Policy" in str(each)
    ]


@pytest.mark.slow
def test_buttons_fire_faults_that_replay_and_the_page_leads_to_the_report(chromium):
    page, scenario = chromium, {"run": PACED, "plants": [{"name": MARKUP}, {"name": "1e3"}]}
    with run_under_way(scenario, "live") as process, Served("watch", "live") as served:
        page.visit(served.url)
        page.until_text("h1", "2 of 2 plants under remote control")
        assert page.texts("#charts h3") == page.texts("#plant-rows bdi") == [MARKUP, "1e3"]

        page.fill("#jam-strength", "loud")
        page.press("[data-kind=jam]")
        page.until_text("#answer.failed", "loud")
        page.fill("#jam-strength", "10 dBm")
        page.press("[data-kind=jam]")
        served.until_fired("jam-1")
        page.until_text("#plant-rows tr:first-child .badge", "self-control")
        page.until_text("[data-kind=jam]", "Lift jam")
        page.press("[data-kind=jam]")
        page.until_text("#log", f"{MARKUP}: under remote control again")

        page.resize(360, 700)
        page.until(FITS)
        page.fill("#part", "payload")
        for kind in ("fade", "drop"):
            page.press(f"#charts > :nth-child(2) [data-kind={kind}]")
            served.until_fired(f"{kind}-1")
            page.until_text(f"#charts > :nth-child(2) [data-kind={kind}]", "Lift")
        page.press("#faults button")
        page.until_text("#log", "drop-1 is lifted")

        process.send_signal(signal.SIGINT)
        process.wait()
        page.until_text("#ending", "The run was interrupted. Open its report")
        assert re.fullmatch(r"Interrupted after \d+ of 1,000,000,000 rounds", page.texts("h1")[0])
        assert served.finish()[0] == 0

    result = load_run("live")
    fired = {(e["fault"], e["plant"], e["target"]) for e in result.events("fault")}
    assert {each[:2] for each in fired if each[0] == "jam-1"} == {("jam-1", MARKUP)}
    assert {each[1:] for each in fired if each[0] != "jam-1"} == {("1e3", "payload")}
    replay = result.scenario.with_values({"run.rounds": result.rounds})
    assert run(replay, engine="local").digest == result.digest
    assert page.js("[...document.querySelectorAll('[data-kind]')].every(each => each.disabled)")
    assert page.texts("#facts dd span")[0] == str(result.rounds)
    assert page.js("document.images.length") == 0
    assert complaints(page, served) == []

    page.press("#report")
    with page.new_tab():
        page.until("!!document.querySelector('#state .js-plotly-plot')")
        assert result.digest in page.texts("footer")[0]


@pytest.mark.slow
def test_a_thousand_plants_are_found_charted_and_jammed(chromium):
    page, plants = chromium, [{"name": "agv", "count": 1000}]
    Scenario(run=PACED, controller={"power": "100 W"}, plants=plants).save("hall.toml")
    with Served("run", "hall.toml", "--group=500", "--pace=5", "--watch") as served:
        page.visit(served.url)
        page.until_text("h1", "1,000 of 1,000")
        assert len(page.texts("#plant-rows tr")) == 20
        page.fill("#find", "AGV-777")
        page.until_text("#listed", "1–1 of 1")
        page.until_text("#plant-rows", "agv-777")
        page.press("#plant-rows input")
        page.until_text("#charts h3", "agv-777")
        page.fill("#fade-strength", "200 dB")
        page.press("[aria-label=agv-777] [data-kind=fade]")
        page.fill("#find", "")
        page.press("#troubled")
        page.until_text("#plant-rows", "self-control")
        assert page.texts("#plant-rows bdi") == ["agv-777"]

        family = [each.pid for each in served.family()]
        served.process.send_signal(signal.SIGINT)
        assert served.finish()[0] == 130 and all_end_within(family, 0)
        page.until("view.isOver")
        assert "report" in page.texts("#ending")[0]
    assert complaints(page, served) == []


@pytest.mark.slow
def test_a_local_run_with_no_trace_is_shown_with_its_buttons_off(chromium):
    keys = ("--set", f"run.rounds={ENDLESS}", "--set=run.symbols=100000", "--set=run.trace=false")
    with Served("run", "--engine=local", "--watch", *keys) as served:
        chromium.visit(served.url)
        chromium.until_text("#facts", "not paced")
        chromium.until("document.querySelector('.js-plotly-plot')?.data[1].y.length")
        assert "--engine zmq" in chromium.texts("#no-injection")[0]
        assert chromium.js("document.querySelector('[data-kind=jam]').disabled")
        assert complaints(chromium, served) == []


def heading(page):
    """The status, the headline and the nodes."""
    return page.js(
        "[byId('status'), byId('headline'), byId('facts').querySelectorAll('span')[2]]"
        ".map((each) => each.textContent)"
    )


def until_round(page, rounds):
    page.until(f"view.state?.rounds === {rounds}")


def tiles(page, tone):
    return page.js(f"[...document.querySelectorAll('#mosaic .{tone}')].map((tile) => tile.title)")


def hall(count):
    """`weak` costs 10⁵ times its prediction, and `agv-7` trips in round 3 alone."""
    plants = [{"name": "agv", "count": count - 1, "a": 1.1, "trip_limit": 1000}]
    plants += [{"name": "weak", "a": 1.04, "input_limit": 0.01, "trip_limit": 1e12}]
    faults = [{"kind": "drop", "target": "payload", "plant": "agv-7", "rounds": 3}]
    keys = {"run": {"rounds": 8, "symbols": 250}, "controller": {"power": "100 W"}}
    return keys | {"plants": plants, "faults": faults}


def test_plants_in_trouble_stand_out_and_the_table_outlasts_a_reload_and_the_run(chromium):
    page = chromium
    with Playback(hall(200), "live", 3) as playback, Served("watch", "live") as served:
        weak = playback.result.plant("weak")
        assert weak["cost"] > 1e5 * weak["predicted_cost"] and not weak["trips"]
        page.visit(served.url)
        until_round(page, 3)
        assert (tiles(page, "failed"), tiles(page, "strained")) == (["weak"], [])
        assert page.texts("#grades :not([hidden])") == ["1 did not hold", "199 held"]
        assert page.texts("#worst") == page.texts(ROWS)[:1] == ["weak"]
        assert "cost far above theory, saturates. Its input" in page.texts("#why")[0]
        page.press("#worst")
        page.until_text("#charts figcaption", "weakremotedid not hold")

        page.js("document.querySelector('#plant-rows tr:nth-child(19) input').focus()")
        page.tab()
        focused = "document.activeElement.closest('#plant-rows label')?.textContent"
        assert page.js(focused) == "agv-19"
        playback.play_until(6)  # agv-7 comes first, though it has been well for two rounds
        until_round(page, 6)
        assert page.texts(ROWS)[:3] == ["agv-7", "weak", "agv-1"]
        assert (page.js(focused), tiles(page, "failed")) == ("agv-19", ["agv-7", "weak"])
        assert page.texts("#plant-rows td:last-child")[:2] == ["round 3", "–"]
        page.press("#troubled")
        assert page.texts(ROWS) == ["agv-7", "weak"]
        page.press("#troubled")

        page.fill("#find", "agv-1")
        page.fill("#drop-strength", "7%")
        for selector in ("[data-key=name] button", "[data-key=name] button", "#next"):
            page.press(selector)
        shown = [f"agv-{number}" for number in range(179, 159, -1)]
        assert page.texts(ROWS) == shown
        page.reload()
        until_round(page, 6)
        assert (page.texts(ROWS), page.js("byId('drop-strength').value")) == (shown, "7%")
        assert page.texts("#charts h3") == ["agv-1", "agv-2", "weak"]

        playback.play_until()
        page.until("view.isOver")
        assert heading(page)[:2] == ["completed", "Completed"] and page.texts("#status.held")
        assert page.texts(ROWS) == shown
    page.press("#next")
    assert page.texts("#listed") == ["41–60 of 111"]
    page.fill("#find", "")
    page.press("[data-key=cost] button")
    costs = {each["name"]: each["cost"] for each in playback.result.summary["plants"]}
    assert page.texts(ROWS) == sorted(costs, key=costs.get, reverse=True)[:20]
    assert complaints(page, served) == []


def test_a_frozen_page_stays_and_a_missed_expectation_is_not_green(chromium):
    page = chromium
    faults = [{"kind": "drop", "target": "payload", "rounds": n, "symbols": 0} for n in range(40)]
    scenario = {"run": {"rounds": 160, "symbols": 10}, "plants": [{"count": 9, "a": 0.5}]}
    scenario |= {"faults": faults, "expect": [{"plant": "plant-1", "max_cost": 1e-9}]}
    with Playback(scenario, "live", 10) as playback, Served("watch", "live") as served:
        page.visit(served.url, height=1400)
        until_round(page, 10)
        assert page.texts("#more-faults") == [""]
        page.fill("#window", "5")
        page.js("refresh()")
        page.press("#freeze")
        page.js("latestRequest")
        [before, _] = page.js(LINES)
        playback.play_until(150)
        served.until(lambda state: state["rounds"] == 150)
        page.press("#plant-rows tr:nth-child(3) input")
        for _ in ("ticked", "reloaded"):
            page.until("document.querySelectorAll('.js-plotly-plot').length === 3")
            first, _, third = page.js(LINES)
            assert first == before and third["x"] == before["x"]
            start = round(third["x"][0] * 10)
            x = playback.result.trace("plant-3").x.ravel()
            assert third["customdata"] == x[start : start + 50].tolist()
            assert len(page.js("view.state.charts.plants[2].rounds")) >= 4
            assert (heading(page)[0], page.texts("#facts dd span")[0]) == ("frozen", "10")
            page.reload()

        page.until("view.state && view.run")
        playback.play_until()
        page.until("view.isOver")
        assert page.js(LINES)[0] == before
    page.press("#freeze")
    words = "completed, but 1 expectation failed"
    assert heading(page)[:2] == [words, words.capitalize()]
    assert page.texts("#status.failed") and not page.texts("#status.held, #ending.held")
    [expectation] = playback.result.summary["expectations"]
    assert f"FAILED: {expectation['text']}" in page.texts("#ending.failed")[0]
    assert page.texts("#facts dd span")[0] == "160"
    assert len(page.texts("#faults li")) == 10
    assert page.texts("#more-faults") == ["and 30 older faults, with 270 firings"]
    assert complaints(page, served) == []


@pytest.mark.slow
def test_a_row_keeps_the_focus_as_it_is_pushed_off_the_list(chromium):
    page, scenario = chromium, hall(40)
    scenario["faults"][0]["plant"] = ["agv-30", "agv-31"]
    with Playback(scenario, "live", 3) as playback, Served("watch", "live") as served:
        page.visit(served.url)
        until_round(page, 3)
        page.js("document.querySelector('#plant-rows tr:last-child input').focus()")
        playback.play_until(5)
        until_round(page, 5)
        assert page.js("document.activeElement.labels[0].textContent") == "agv-19"
        page.press("#find")
        page.until("!byId('plant-rows').textContent.includes('agv-19')")


@pytest.mark.slow
def test_a_button_leaves_declared_faults_alone_and_names_its_field(chromium):
    page = chromium
    later = {"name": "later", "kind": "jam", "plant": "arm", "power": "0 dBm", "rounds": "900000-"}
    again = {"name": "again", "kind": "fade", "plant": "arm", "depth": "1 dB"}
    scenario = {"run": PACED, "plants": [{"name": "arm"}], "faults": [later, again]}
    with run_under_way(scenario, "live"), Served("watch", "live") as served:
        page.visit(served.url)
        page.until_text("#faults", "later on arm")
        inject = [*WNCS, "inject", "live", "drop", "plant=arm", "rounds=800000-"]
        subprocess.run(inject, check=True, capture_output=True)
        page.until_text("#faults", "drop-1 on arm")
        assert page.texts("[data-kind]") == ["Jam", "Fade", "Drop"]

        page.fill("#drop-strength", "50")
        page.press("[data-kind=drop]")
        page.until_text("#answer.failed", "50")
        assert page.texts("#answer") == ["Drop: 50 is over 1; write 50% or 0.5"]
        assert page.js("document.activeElement.matches('#drop-strength[aria-invalid=true]')")
        page.fill("#drop-strength", "50%")
        assert not page.texts("[aria-invalid]")

        for kind in ("jam", "drop"):  # the second does not wait for the first
            page.press(f"[data-kind={kind}]")
        for kind, name in (("jam", "jam-2"), ("drop", "drop-2")):
            served.until_fired(name)
            page.until_text(f"[data-kind={kind}]", "Lift")
            page.press(f"[data-kind={kind}]")
            page.until_text("#log", f"{name} is lifted")
        page.until("!document.querySelector('[data-kind][aria-pressed=true]')")
        rounds = {fault.name: fault.rounds for fault in load_run("live").scenario.faults}
        assert [rounds[name] for name in ("later", "again", "drop-1")] == [
            "900000-",
            None,
            "800000-",
        ]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zmq", "shm"])
def test_the_heading_is_true_while_processes_stop_and_die(chromium, engine):
    page, plants = chromium, [{"name": "arm"}, {"name": "belt"}]
    scenario = {"run": PACED | {"node_timeout": "600 s"}, "plants": plants}
    with (
        run_under_way(scenario, "live", "--engine", engine, "--group=1") as process,
        Served("watch", "live") as served,
    ):
        nodes = served.until(lambda state: state["rounds"])["nodes"]["first"]
        pids = {(node["role"], node["plants"]): node["pid"] for node in nodes}
        sound = ["● live", "2 of 2 plants under remote control", f"{len(nodes)} up"]
        page.visit(served.url)
        for pid, status, headline in (
            (process.pid, "suspended", "The run is suspended"),
            (pids["controller", ""], "waiting for records", "Nothing has been recorded for"),
            (served.process.pid, "no answer", "The page has no news of the run"),
        ):
            page.until(f"{sound!r}.every((text) => document.body.innerText.includes(text))")
            os.kill(pid, signal.SIGSTOP)
            try:
                page.until_text("#status", status)
                _, now, up = heading(page)
                assert now.startswith(headline) and up == f"{len(nodes)} joined"
                assert page.texts(GREEN) == ["2 held"]
                if pid == process.pid:
                    page.press("[data-kind=jam]")
                    page.until_text("#answer.failed", "the run is suspended")
            finally:
                os.kill(pid, signal.SIGCONT)

        page.until_text("#status", "live")
        page.fill("#window", "100")
        os.kill(pids["actuator", "belt"], signal.SIGKILL)
        page.until_text("h1", "1 of 2 plants under remote control")
        page.until("view.state.charts.plants[1].rounds.filter((r) => r.outcome === 5).length > 2")
        page.press("#freeze")
        page.middle_of("#charts > :nth-child(2)")
        page.js("latestRequest.then(drawChartsInSight)")
        arm, belt = page.js(
            "[...byId('charts').children].map((each) => each.chart.draw().traces[0])"
        )
        assert None not in arm["y"] and belt["y"][-1] is None and 0 not in belt["y"][-40:]
        page.press("#freeze")

        os.kill(pids["controller", ""], signal.SIGKILL)
        page.until("view.isOver")
        status, headline, up = heading(page)
        assert (status, up.split()[1]) == ("failed", "ended") and headline.startswith(
            "Failed after"
        )
        assert "was lost" in page.texts("#ending.failed")[0]
        assert page.texts(GREEN) == ["1 held"]


@pytest.mark.slow
def test_a_run_that_is_behind_with_its_records_is_neither_live_nor_stopped(chromium):
    """With short slots and no spare core, it records only for a page that asks."""
    page, cores = chromium, sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        pytest.skip("the nodes need two cores")
    scenario = {"run": {"rounds": 1000, "symbols": 200, "sample_time": "1 ms"}, "plants": [{}]}
    options = ("--engine=shm", "--pack", f"--cores={cores[0]},{cores[1]}")
    with contextlib.ExitStack() as stack:
        os.sched_setaffinity(0, cores[:2])
        stack.callback(os.sched_setaffinity, 0, cores)
        process = stack.enter_context(run_under_way(scenario, "live", *options))
        # The page's folder lacks the file by which it would ask, as if it were another user's.
        seen, played = Path("seen"), PlayedRounds(Path("live"))
        while not played.count():
            assert process.poll() is None
            time.sleep(0.05)
        (seen / "raw").mkdir(parents=True)
        for path in (*Path("live").iterdir(), *Path("live/raw").iterdir()):
            if path.name not in ("raw", "wanted"):
                (seen / path.relative_to("live")).symlink_to(path.absolute())
        served = stack.enter_context(Served("watch", seen))
        page.visit(served.url)
        page.until_text("#status", "behind")
        _, headline, nodes = heading(page)
        assert re.fullmatch(r"The page is [\d,]+ rounds behind the run", headline)
        assert nodes.endswith("joined")
        process.send_signal(signal.SIGSTOP)
        page.until_text("#status", "suspended")
        process.send_signal(signal.SIGCONT)
        page.until_text("#status", "behind")
        (seen / "raw/wanted").symlink_to(Path("live/raw/wanted").absolute())
        page.until_text("#status", "live")
