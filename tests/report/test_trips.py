"""When a plant fell, which state crossed which limit, and which fault came before."""

import json
import re

import numpy as np
import pytest
from fmu.building import build
from loop_examples import SERVO, ran_loops
from report.pages import ARM, BELT, Opening, ran, written
from results.test_causes import JAMMER, PENDULUM

from wncs.emulator import load_run, run
from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.chart_data import chart_data
from wncs.emulator.report.encodings import pack
from wncs.emulator.report.phrases import duration

CHART = "document.querySelector('#state figure:last-child .js-plotly-plot')"
HARMLESS = [
    {"name": "static", "kind": "corrupt", "target": "header", "attempts": [0], "rounds": [0, 3]},
    {"name": "flicker", "kind": "drop", "target": "payload", "symbols": [50]},
]
# x[0] stays at 0.99 of its limit, while one kick takes x[1] from 0 to far beyond its own.
KICKED = {
    "name": "cart",
    "a": [[1, 0], [0, 0.5]],
    "b": [0, 1],
    "control": {"gain": [0, 0.1]},
    "disturbance_covariance": [0, 1e-12],
    "initial_state": [0.99, 0],
    "trip_limit": [1, 5],
}
KICK = {"name": "kick", "kind": "stuck", "value": -8.0, "rounds": [1], "symbols": [30]}


@pytest.fixture(scope="module")
def jammed():
    return run(PENDULUM | {"faults": [*HARMLESS, JAMMER]}, engine="local")


def traces(browser, name):
    return browser.js(f"{CHART}.data.filter(trace => trace.name === {name!r})")


def click(browser, selector):
    """With the mouse, so that it must be in sight and on top."""
    found = f"document.querySelector({selector!r})"
    browser.js(f"{found}.scrollIntoView({{block: 'center'}})")
    box = browser.js(f"{found}.getClientRects()[0].toJSON()")
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    browser.drag(middle, middle)


def is_in_sight(browser, element):
    box = browser.js(f"{element}.getBoundingClientRect().toJSON()")
    return 0 <= box["top"] < box["bottom"] <= browser.js("innerHeight")


@pytest.mark.parametrize("engine", ["local", pytest.param("zmq", marks=pytest.mark.slow)])
def test_a_trip_records_the_value_that_the_trace_stops_short_of(engine):
    plant = {"name": "arm", "a": -2, "disturbance_variance": 0, "initial_state": 1}
    scenario = {
        "run": {"rounds": 1, "symbols": 20},
        "plants": [plant | {"trip_limit": 100}],
        "faults": [{"kind": "drop", "target": "payload"}],
    }
    [trip] = run(scenario, engine=engine).events("trip")
    assert (trip["symbol"], trip["state"], trip["value"], trip["limit"]) == (6, 0, -128, 100)


@pytest.mark.parametrize("trace", [True, False])
def test_the_state_that_crossed_is_named_and_not_the_one_that_was_nearest(trace, tmp_path):
    card = Opening(tmp_path, ran(KICKED, faults=[KICK], trace=trace)).card("cart")
    assert "It tripped once, in round 1, symbol 30." in card
    assert "Its state x[1] reached -8.000, beyond the limit of ±5." in card


def test_a_transfer_function_s_state_is_called_its_output(tmp_path):
    card = Opening(tmp_path, ran_loops(SERVO | {"trip_limit": 0.5})).card("servo")
    assert "its state x[0], which is the output y, reached 0.5" in card


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "parameters", "words"),
    [
        ({"trip_limit": 0.5}, {}, r"output y reached 0\.[5-9]\d+, beyond the limit of ±0\.5\."),
        ({}, {"fail_at": 0.2, "failure": "nan"}, "output y overflowed or was not a number"),
    ],
)
def test_an_fmu_trips_by_its_output(keys, parameters, words, tmp_path):
    plant = {"name": "tank", "fmu": str(build(tmp_path / "tank.fmu", 2)), "parameters": parameters}
    plant |= {"inputs": ["inflow"], "outputs": ["lower"], "control": {"kp": 4}, "reference": 1}
    settings = {"rounds": 1, "symbols": 60, "sample_time": "50 ms"}
    scenario = {"run": settings, "controller": {"design": "manual"}}
    result = run(scenario | {"plants": [plant | keys | {"g": 200}]}, engine="local")
    assert re.search(words, Opening(tmp_path, result).card("tank"))


def test_with_many_faults_the_blamed_one_keeps_its_row():
    others = [HARMLESS[1] | {"name": f"flicker-{i}", "symbols": [i]} for i in range(9)]
    [data] = chart_data([Analysis(ran(KICKED, faults=[*others, KICK]))], None)["runs"]
    rows = data["plants"][0]["faults"]
    assert [place for place, _ in rows] == [9, 0, 1, 2, 3, None]
    assert rows[0][1] == [[1, 30, 1]]
    assert sum(count for _, marks in rows for *_, count in marks) == 9 * 6 + 1


def test_a_value_just_beyond_its_limit_gets_the_digits_to_show_it(tmp_path):
    result = ran(KICKED, faults=[KICK | {"value": 5.0003}])
    assert "reached 5.0003, beyond" in Opening(tmp_path, result).card("cart")


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ([np.inf, 5], "Its state x[1] passed the limit of ±5."),
        ([1, 5], "A state passed its limit; a sample earlier, its state x[0] was the nearest"),
    ],
)
def test_an_older_folder_says_only_what_it_can_know(limits, words, tmp_path):
    folder = ran(KICKED | {"trip_limit": limits}, faults=[KICK], out=tmp_path / "run").folder
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    for trip in (event for event in events if event["event"] == "trip"):
        del trip["state"], trip["value"], trip["limit"]
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
    (folder / "resolved-settings.json").unlink()
    assert words in Opening(tmp_path, load_run(folder)).card("cart")


@pytest.mark.parametrize(
    ("slots", "slot_s", "text"),
    [(218, 0.01, "2.18 s"), (12_345, 0.01, "123.45 s"), (7, 1e-4, "700 µs"), (0, 0.5, "0 s")],
)
def test_a_time_has_the_digits_to_tell_its_slot(slots, slot_s, text):
    assert duration(slots, slot_s) == text


def test_a_plant_s_own_sample_time_is_enough_for_seconds(tmp_path):
    result = ran(KICKED | {"sample_time": "20 us"}, faults=[KICK])
    assert "It tripped once, 120 µs into round 1." in Opening(tmp_path, result).card("cart")


def test_one_click_shows_the_fall_its_limit_and_the_jammer(browser, jammed, tmp_path):
    [trip] = jammed.events("trip")
    when = f"{trip['symbol'] / 100:.2f} s into round 3"
    browser.open(written(tmp_path, jammed))
    assert browser.texts("#handshake option:checked") == ["pendulum", "3 · tripped"]
    assert browser.texts(".card a") == [when, "2.00 s into round 3"]
    assert not is_in_sight(browser, CHART)

    click(browser, ".card a")
    assert is_in_sight(browser, CHART)
    start, end = browser.js(f"{CHART}.layout.xaxis.range")
    assert 3.2 < start < 3.4 < 3 + trip["symbol"] / 500 < end < 3.6
    [caption] = browser.texts("#state .trip")
    assert caption.startswith(f"First trip, {when}: its state x[2] reached")
    assert caption.endswith("beyond the limit of ±0.34, after the fault jammer.")
    side = np.sign(trip["value"])
    assert browser.texts("#state .annotation") == [f"trip limit of x[2]: {side * 0.34}"]
    [limit], [crossing], [angle] = (
        traces(browser, name) for name in ("trip limit of x[2]", "crossing", "x[2]")
    )
    assert max(np.multiply(angle["y"], side)) < side * limit["y"][0] < side * crossing["y"][0]

    places, labels = (browser.js(f"{CHART}.layout.xaxis.{k}") for k in ("tickvals", "ticktext"))
    seconds = [float(label.split(" s")[0]) for label in labels]
    np.testing.assert_allclose(seconds, (np.array(places) - 3) * 5)
    assert "symbol" not in json.dumps(browser.js(f"{CHART}.data.map(trace => trace.hovertext)"))


@pytest.mark.slow
def test_each_fault_has_its_own_marks_and_the_blamed_one_comes_first(browser, jammed, tmp_path):
    browser.open(written(tmp_path, jammed))
    rows = traces(browser, "firing")
    assert [row["hovertext"][0] for row in rows] == [
        "fault jammer<br>1 firing at 2 s into round 3",
        "fault static<br>1 firing in the handshake of round 0",
        "fault flicker<br>1 firing at 500 ms into round 0",
    ]
    for look in ("symbol", "color"):
        assert len({row["marker"][look] for row in rows}) == 3
    assert len({row["y"][0] for row in rows}) == 3
    assert rows[2]["x"] == pytest.approx(np.arange(10) + 0.1)
    assert "once at 500 ms and jammer (jam, payload)" in browser.texts(".step .fault")[-1]


@pytest.mark.slow
def test_a_logarithmic_axis_says_so_and_its_ticks_reach_the_peak(browser, jammed, tmp_path):
    browser.open(written(tmp_path, jammed))
    x = jammed.trace("pendulum").x
    assert browser.texts("#state .ytitle") == ["x, logarithmic"]
    ticks = [float(text.replace("−", "-")) for text in browser.texts("#state .ytick")]
    assert min(ticks) <= x.min() < x.max() <= max(ticks)
    assert len(ticks) >= 5
    assert browser.texts("#state .xtick")[:2] == ["0 sround 0", "2 s"]
    costs = [event["cost"] for event in jammed.events("plant_round")]
    assert max(map(float, browser.texts("#cost .ytick"))) >= max(costs)


@pytest.mark.slow
def test_the_table_leads_to_the_trip_of_a_plant_that_is_not_charted(browser, tmp_path):
    kicks = [KICK | {"name": f"k{i}", "plant": f"cart-{i}", "symbols": [i]} for i in range(1, 13)]
    result = ran(KICKED | {"count": 40}, faults=kicks, controller={"power": "1 W"})
    browser.open(written(tmp_path, result))
    name = browser.texts("#plant-rows bdi")[9]
    assert name not in browser.texts("#state h3")
    click(browser, "#plant-rows tr:nth-child(10) button")
    figure = "document.querySelector('#state figure[data-place=\"9\"]')"
    number = name.removeprefix("cart-")
    assert is_in_sight(browser, figure)
    assert browser.js(f"{figure}.querySelector('.trip').textContent") == (
        f"First trip, round 1, symbol {number}: its state x[1] reached -8.000,"
        f" beyond the limit of ±5, after the fault k{number}."
    )
    assert browser.texts("#handshake option:checked") == [name, "1 · tripped"]


@pytest.mark.slow
def test_a_link_switches_to_its_run_and_without_a_trace_goes_to_the_handshake(browser, tmp_path):
    browser.open(written(tmp_path, ran(KICKED), ran(KICKED, faults=[KICK], trace=False)))
    click(browser, ".card a")
    assert browser.texts("#run-switch [aria-pressed=true]") == ["Run B"]
    note = "document.querySelector('#handshake-steps li:last-child')"
    assert is_in_sight(browser, note)
    assert "round 1, symbol 30: its state x[1] reached -8" in browser.js(f"{note}.textContent")


@pytest.mark.slow
def test_a_plant_that_stays_clear_gets_no_limit_link_or_mark(browser, tmp_path):
    browser.open(written(tmp_path, run(PENDULUM, engine="local")))
    assert browser.js(f"{CHART}.data.map(trace => trace.name)") == [f"x[{i}]" for i in range(4)]
    assert browser.texts(".card a, .trip, #plant-rows button, #state .annotation") == []


def with_lost_slots(*plants, **tables):
    settings = {"rounds": 3, "symbols": 100, "lost_slots": "110-159,205-206"}
    return run({"run": settings, "plants": list(plants), **tables}, engine="local")


def test_lost_slots_are_charted_as_such(browser, tmp_path):
    browser.open(written(tmp_path, with_lost_slots(ARM)))
    [marks] = traces(browser, "lost slot")
    assert np.multiply(marks["x"], 100) == pytest.approx([*range(110, 160), 205, 206])
    assert browser.texts("#state .trip")[0].endswith("after slots lost for being late.")
    assert browser.texts("#timing figure h3")[1:] == ["Slots lost for being late"]
    bars = "document.querySelector('#wall-charts .js-plotly-plot').data[0].y"
    assert browser.js(bars) == [0, 50, 2]
    assert "50 slots lost for being late" in "".join(browser.texts("#handshake-steps"))


@pytest.mark.parametrize(
    ("plants", "controller"),
    [
        ([ARM], {}),  # which trips among them
        ([BELT | {"a": 1.01, "sample_time": "12 us"}], {}),
        ([BELT | {"a": 1.01, "count": 2}], {"slots": 1}),
    ],
)
def test_the_channel_is_not_blamed_for_a_lost_slot(plants, controller):
    drop = {"kind": "drop", "target": "payload", "rounds": [2], "symbols": "0-11"}
    result = with_lost_slots(*plants, faults=[drop], controller=controller)
    sent_in_vain = (result.signal("arrival") % 4 == 1).sum(axis=(1, 2))
    assert sent_in_vain[2]
    [data] = chart_data([Analysis(result)], None)["runs"]
    assert data["network"]["missed"] == pack(sent_in_vain)
