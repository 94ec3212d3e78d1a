import json
import shutil

import numpy as np
import pytest
from loop_examples import REACTOR, ran_loops
from report.pages import ARM, BELT, CART, ran, written

from wncs.emulator import load_run

STATE_CHART = "document.querySelector('#state .js-plotly-plot')"
RANGES = "[...document.querySelectorAll('#state .js-plotly-plot, #cost .js-plotly-plot')]"
RANGES += ".map(chart => chart.layout.xaxis.range)"
FAULTS = [
    {"name": "static", "kind": "corrupt", "target": "header", "attempts": [0]},
    {"name": "wall", "kind": "drop", "target": "ack", "attempts": [1]},
]


def choose(browser, selector, text):
    browser.js(
        f"""{{ const list = document.querySelector({selector!r});
        list.selectedIndex = [...list.options].findIndex(each => each.text.startsWith({text!r}));
        list.dispatchEvent(new Event("change")); }}"""
    )


def click(browser, selector):
    browser.js(f"document.querySelector({selector!r}).click()")


def test_the_charts_hold_the_run_and_zoom_together(browser, tmp_path):
    result = ran(ARM, CART, rounds=4)
    browser.open(written(tmp_path, result))
    arm = result.trace("arm")
    np.testing.assert_allclose(browser.js(f"{STATE_CHART}.data[0].y"), arm.x.ravel(), rtol=1e-6)
    assert browser.texts("#state figcaption .legend")[1] == "━x[0]━x[1]"

    ends = browser.js(
        "[...document.querySelectorAll('#cost .js-plotly-plot')]"
        ".map(chart => chart.data.slice(1).map(line => line.y.at(-1)))"
    )
    costs = [[plant["cost"], plant["predicted_cost"]] for plant in result.summary["plants"]]
    np.testing.assert_allclose(ends, costs, rtol=1e-6)
    power = "[...document.querySelectorAll('#modes .js-plotly-plot')].at(-1).data"
    assert sum(browser.js(f"{power}.slice(0, 2).map(bars => bars.y[0])")) == pytest.approx(100)

    browser.js(f"{STATE_CHART}.scrollIntoView({{block: 'center'}})")
    box = browser.js(f"{STATE_CHART}.querySelector('.nsewdrag').getBoundingClientRect().toJSON()")
    y = box["y"] + box["height"] / 2
    browser.drag((box["x"] + box["width"] / 4, y), (box["x"] + box["width"] / 2, y))
    np.testing.assert_allclose(browser.js(RANGES), [[1, 2]] * 4, atol=0.02)
    click(browser, "#zoom-all")
    assert browser.js(RANGES) == [[0, 4]] * 4


@pytest.mark.slow
def test_the_handshake_opens_on_the_retries(browser, tmp_path):
    faults = [fault | {"plant": "belt", "rounds": [4]} for fault in FAULTS]
    browser.open(written(tmp_path, ran(faults=faults)), width=360)
    assert browser.texts("#handshake option:checked") == ["belt", "4 · retried"]
    assert " | ".join(browser.texts("#handshake-steps b")) == (
        "Pilot | Header | Rejected | NACK | Header, retry 1 | Accepted | ACK | Timed out"
        " | Header, retry 2 | Accepted | ACK | Payload | Remote control, coding-free"
    )
    assert browser.texts(".step.down .fault") == ["▼ fault: static (corrupt)"]
    assert browser.texts(".step.up.lost .fault") == ["▼ fault: wall (drop)"]
    choose(browser, "#handshake-plant", "arm")
    choose(browser, "#handshake-round", "2")
    assert browser.texts("#handshake option:checked") == ["arm", "2"]
    assert len(browser.texts("#handshake-steps li")) == 6
    assert browser.js("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_one_spike_in_ten_million_symbols_shows(browser, tmp_path):
    plants = {**ARM, "count": 10}
    ran(plants, out=tmp_path / "run", rounds=4, symbols=250_000, controller={"power": "1 W"})
    x = np.memmap(tmp_path / "run/trace/x.f64", "<f8", "r+", shape=(4, 250_000, 10))
    x[2, 123_457, 8] = -7.25
    x.flush()
    page = written(tmp_path, load_run(tmp_path / "run"))
    assert page.stat().st_size < 10e6
    browser.open(page)
    assert "round 2, symbol 123457" in browser.texts(".card")[0]

    click(browser, "#plant-rows tr:nth-child(2) input")
    assert len(browser.texts("#state h3")) == 4
    figure = "[...document.querySelectorAll('#state figure')].find(f => f.textContent.includes"
    figure += "('arm-9'))"
    line = f"{figure}.querySelector('.js-plotly-plot').data[0]"
    assert browser.js(f"Math.min(...{line}.y)") == -7.25
    assert browser.js(f"Math.min(...{STATE_CHART}.data[0].y)") == -7.25  # all plants together
    browser.js(f"{figure}.querySelector('button').click()")
    assert "round 2, symbol 123457<br>x = -7.25" in browser.js(f"{line}.hovertext")
    shutil.rmtree(tmp_path / "run")  # a third of a gigabyte


def test_names_stay_text(browser, tmp_path):
    names = [
        "</script><img src=x onerror=window.ran=1>",
        "<b>a</b>&amp;%{y}",
        "<!--<script> $x^2$ $data",
        "مضخة 泵 🦾",
    ]
    fault = {"name": "<i>jam</i>", "kind": "jam", "target": "ack", "power": "-90 dBm"}
    result = ran(*({**BELT, "name": name} for name in names), rounds=2, faults=[fault])
    browser.open(written(tmp_path, result))
    for selector in (".card bdi", "#plant-rows bdi", "#state h3", "#handshake-plant option"):
        assert browser.texts(selector) == names
    mode_chart = "document.querySelector('#modes .js-plotly-plot')"
    browser.js(f"Plotly.Fx.hover({mode_chart}, [{{curveNumber: 1, pointNumber: 0}}])")
    browser.settle()
    assert browser.texts("#modes .hovertext") == [f"round 0{names[1]}: coding-free"]
    assert browser.texts("#modes .ytick")[1] == names[1]
    assert browser.texts(".step .fault") == ["▼ fault: <i>jam</i> (jam)"]
    assert browser.js("window.ran ?? document.images.length") == 0


@pytest.mark.slow
def test_a_comparison_switches_runs_and_goes_to_the_first_difference(browser, tmp_path):
    fault = {"kind": "drop", "target": "header", "plant": "belt", "rounds": [3]}
    other = ran(ARM, {**BELT, "trip_limit": 1e100}, rounds=5, symbols=2000, faults=[fault])
    browser.open(written(tmp_path, ran(), other))
    assert browser.texts("#plant-rows .badge") == ["held", "held"]
    click(browser, "#run-switch button:last-child")
    assert browser.texts("#plant-rows .badge") == ["held", "did not hold"]
    assert browser.texts("#handshake option:checked") == ["belt", "3 · tripped"]
    click(browser, "#to-difference")
    start, end = browser.js(RANGES)[0]
    assert start < 3 < end < start + 0.1


@pytest.mark.slow
def test_a_timed_run_without_a_trace_beside_one_with_no_finished_round(browser, tmp_path):
    folder = ran(out=tmp_path / "run", trace=False).folder
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    summary["timing"] |= {
        "pace": 50.0,
        "on_time_ratio": 0.9999999,
        "loop_us": {"median": 90.0, "p99": 120.0, "p999": 400.0, "worst": 30_000.0},
        "histograms": {"loop_us": [[100.0, 590], [130.0, 9], [32_000.0, 1]], "lateness_us": []},
    }
    (folder / "summary.json").write_text(json.dumps(summary))
    broken = shutil.copytree(folder, tmp_path / "broken", ignore=shutil.ignore_patterns("summary*"))
    (broken / "events.jsonl").write_bytes((folder / "events.jsonl").read_bytes().split(b"\n")[0])
    browser.open(written(tmp_path, load_run(broken), load_run(folder)))
    assert browser.texts("h1") == ["The runs have no finished round in common."]
    assert "run.trace = true" in browser.texts("#state-charts")[0]
    assert len(browser.texts("#cost figure")) == 2
    assert browser.texts("#timing td") == ["Closed loop", "90.0 µs", "120 µs", "400 µs", "30.0 ms"]
    assert ">99.99%" in browser.texts("#timing dd")
    assert browser.texts("#emulated-charts h3") == ["Handshake airtime, µs"]
    counts = browser.js("document.querySelector('#wall-charts .js-plotly-plot').data[1].y")
    assert counts == [590, 9, 1]
    click(browser, "#run-switch button:first-child")
    assert browser.texts("figure") == []


@pytest.mark.slow
def test_outputs_have_their_references_and_inputs_their_limits(browser, tmp_path):
    plant = REACTOR | {"reference": [["0.3 s", [1, 0]]], "input_limit": 3}
    result = ran_loops(plant, rounds=2, symbols=150)
    browser.open(written(tmp_path, result))
    charts = "[...document.querySelectorAll('#loops .js-plotly-plot')]"
    y0, _, _, u1 = browser.js(
        f"{charts}.map(c => Object.fromEntries(c.data.map(({{name, x, y}}) => [name, [x, y]])))"
    )
    trace = result.trace("reactor")
    np.testing.assert_allclose(y0["y[0]"][1], trace.y[..., 0].ravel(), rtol=1e-6)
    corners = [[0, 50, 50, 150, 150, 200, 200, 300], [0, 0, 1, 1] * 2]
    np.testing.assert_allclose(np.multiply(y0["reference"], [[150], [1]]), corners)
    saturated = np.flatnonzero(abs(trace.u[..., 1]) == 3)
    assert saturated.size
    np.testing.assert_allclose(np.sort(u1["saturated"][0]) * 150, saturated)
    assert "G\xa0=\xa0[" in "".join(browser.texts("#handshake-steps"))

    browser.open(tmp_path / "report.html", width=360)
    click(browser, "#loops td button")
    assert browser.js(f"{charts}[0].layout.xaxis.range") == pytest.approx([48 / 150, 149 / 150])
    assert browser.js("document.documentElement.scrollWidth") == 360


@pytest.mark.slow
def test_the_slots_chart_shows_each_slot_and_each_missed_grant(browser, tmp_path):
    controller = {"slots": 1, "scheduler": "weighted", "grant_loss": "20%"}
    result = ran(ARM, BELT, rounds=3, symbols=50, controller=controller)
    browser.open(written(tmp_path, result))
    chart = "document.querySelector('#slots .js-plotly-plot')"
    served, missed = browser.js(f"{chart}.data.slice(2).map(band => band.z[0])")
    belt = result.trace("belt")
    assert served == (belt.arrival.ravel() % 2).tolist()
    assert [bool(mark) for mark in missed] == (served & (belt.status.ravel() != 0)).tolist()
    click(browser, "#zoom-in")
    assert browser.js(f"{chart}.layout.xaxis.range") == [1, 2]
    assert browser.js(f"{chart}.data[2].z[0]") == served[50:100]
