import signal

import pytest
from processes import ENDLESS, all_end_within
from programs import needed
from watch.live import Page, Served, run_under_way

from wncs.emulator import Scenario, load_run, run

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_scratch_folder")]

PACED = {"rounds": ENDLESS, "symbols": 20, "sample_time": "10 ms"}
MARKUP = '<img src=x onerror="console.error(1)"> & "1e3"'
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


def test_a_local_run_with_no_trace_is_shown_with_its_buttons_off(chromium):
    keys = ("--set", f"run.rounds={ENDLESS}", "--set=run.symbols=100000", "--set=run.trace=false")
    with Served("run", "--engine=local", "--watch", *keys) as served:
        chromium.visit(served.url)
        chromium.until_text("#facts", "not paced")
        chromium.until("document.querySelector('.js-plotly-plot')?.data[1].y.length")
        assert "--engine zmq" in chromium.texts("#no-injection")[0]
        assert chromium.js("document.querySelector('[data-kind=jam]').disabled")
        assert complaints(chromium, served) == []


def test_a_plant_far_above_its_prediction_stands_out_among_many(chromium):
    weak = {"name": "weak", "a": 1.03, "input_limit": 0.01}
    scenario = {"run": PACED | {"symbols": 200, "sample_time": "2 ms"}}
    scenario |= {"plants": [{"count": 39, "a": 0.9}, weak]}
    with run_under_way(scenario, "live"), Served("watch", "live") as served:
        chromium.visit(served.url)
        chromium.until("view.state?.rounds > 1")
        chromium.press("#troubled")
        chromium.until_text("#plant-rows .badge.failed", "did not hold")
        assert chromium.texts("#plant-rows bdi") == ["weak"]
        tints = chromium.js("[...byId('mosaic').children].map((tile) => tile.tint)")
        assert (tints[-1], tints.count("failed")) == ("failed", 1)
        assert complaints(chromium, served) == []
