from pathlib import Path

import numpy as np
import pytest
from report.pages import ARM, BELT, CART, Opening, ran, written

from wncs.emulator import load_run, run
from wncs.emulator.report import comparison
from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.changed_settings import changed_settings
from wncs.emulator.support.wording import microseconds

JAM = {"kind": "jam", "target": "payload", "plant": "belt", "rounds": "3-4", "symbols": "57-60"}


def test_runs_of_one_scenario_are_identical(tmp_path):
    assert Opening(tmp_path, ran(), ran(out=tmp_path / "b")).headline == "The runs are identical."


@pytest.mark.parametrize("block", [7, 250, 1 << 20])
def test_a_jammer_first_shows_in_the_received_signal(tmp_path, monkeypatch, block):
    monkeypatch.setattr(comparison, "VALUES_IN_A_BLOCK", block)
    clean, jammed = ran(), ran(faults=[JAM])
    page = Opening(tmp_path, clean, jammed)
    assert page.headline == "The runs part at round 3, symbol 57."
    plant, signal, *values = page.all("dd")
    assert (plant, signal) == ("belt", "r")
    assert list(map(float, values)) == [one.trace("belt").r[3, 57] for one in (clean, jammed)]


def test_one_bit_in_one_state_is_found_when_plants_are_in_another_order(tmp_path):
    a = ran(CART, ARM, out=tmp_path / "a")
    ran(ARM, CART, out=tmp_path / "b")
    x = np.memmap(tmp_path / "b/trace/x.f64", "<f8", "r+", shape=(6, 100, 3))
    for name in ("v", "r", "u"):  # the shares of power are summed in another order
        np.array(a.signal(name))[..., ::-1].tofile(tmp_path / f"b/trace/{name}.f64")
    x[:] = a.signal("x")[..., [2, 0, 1]]
    x[5, 99, 2] = np.nextafter(x[5, 99, 2], np.inf)
    x.flush()
    page = Opening(tmp_path, a, load_run(tmp_path / "b"))
    assert page.headline == "The runs part at round 5, symbol 99."
    assert page.all("dd")[:2] == ["cart", "x[1]"]


def test_a_shorter_run_agrees_as_far_as_it_goes(tmp_path):
    page = Opening(tmp_path, ran(), ran(rounds=4))
    assert page.headline == "The runs agree wherever they overlap, but differ in extent."
    assert "from round 4, symbol 0, run A goes on alone" in page.text
    assert "run.rounds64" in page.all("tr")


def test_rounds_of_different_lengths_are_compared_from_their_starts(tmp_path):
    page = Opening(tmp_path, ran(symbols=60), ran(faults=[JAM]))
    assert page.headline == "The runs part at round 3, symbol 57."
    assert "60 symbols in run A and 100 in run B" in page.text


def test_an_added_plant_takes_power_from_the_other(tmp_path):
    page = Opening(tmp_path, ran(ARM), ran(BELT, ARM))
    assert "Only run B has belt." in page.text
    assert page.headline == "The runs part at round 0, symbol 0."
    assert page.all("dd")[:2] == ["arm", "u"]  # x = 0 at first, so only G shows


def test_runs_with_no_plant_in_common(tmp_path):
    assert Opening(tmp_path, ran(ARM), ran(BELT)).headline == "The runs have no plant in common."


def test_without_a_trace_the_round_is_named(tmp_path):
    page = Opening(tmp_path, ran(trace=False), ran(faults=[JAM]))
    assert page.headline == "The runs part in round 3."
    assert page.all("dd")[:2] == ["belt", "cost"]
    assert Opening(tmp_path, ran(trace=False), ran()).headline == "The runs are identical."


def test_the_header_key_is_not_shown(tmp_path):
    page = Opening(tmp_path, ran(header={"key": "open sesame"}), ran())
    assert "header.key(a secret)not set" in page.all("tr")
    assert "sesame" not in (tmp_path / "report.html").read_text("utf-8")


def test_the_timing_of_two_runs_stands_side_by_side(tmp_path):
    """At this pace, every slot is late."""
    local = ran(rounds=2)
    paced = run(local.scenario, pace=0.001)
    worst = microseconds(paced.summary["timing"]["jitter_us"]["worst"])
    rows = Opening(tmp_path, local, paced).all("tr")
    assert {"Slots on time-0%", "Most late in a row-200 slots", f"Jitter, worst-{worst}"} < {*rows}
    assert f"Jitter, worst{worst}-" in Opening(tmp_path, paced, local).all("tr")
    assert "Jitter" not in Opening(tmp_path, local, local).text


def changes(tmp_path, *scenarios):
    runs = [
        ran(*each.pop("plants"), out=tmp_path / name, rounds=1, **each)
        for name, each in zip("ab", scenarios, strict=True)
    ]
    rows = Opening(tmp_path, *runs).all("td")
    return [tuple(rows[i : i + 3]) for i in range(0, len(rows), 3)]


def test_the_one_entry_of_a_matrix_that_differs_is_shown(tmp_path):
    a = 0.1234567 * np.eye(6)
    other = a.copy()
    other[5, 4] = 1e-7
    plants = ({"plants": [{"name": "p", "a": each, "b": [1] * 6}]} for each in (a, other))
    assert changes(tmp_path, *plants)[0] == ("plants.p.a[5][4]", "0.0", "1e-07")


def test_values_are_spelt_as_in_a_scenario(tmp_path):
    plant = {"name": "p", "a": 0.5, "c": 1, "control": {"kp": 0.1}}
    other = plant | {"control": {"kp": 0.2, "ki": 1.0}}
    rows = changes(
        tmp_path,
        {"plants": [plant], "controller": {"power": "1 W"}},
        {"plants": [other], "controller": {"power": "2 W"}, "trace": False},
    )
    assert ("run.trace", "true", "false") in rows
    assert ("controller.power", '"1 W"', '"2 W"') in rows
    assert ("plants.p.control.kp", "0.1", "0.2") in rows


def test_a_long_value_is_cut_around_its_difference(tmp_path):
    steps = [[f"{4 * i} us", i] for i in range(30)]
    plants = ({"plants": [ARM | {"reference": each}]} for each in (steps, steps[:-1]))
    setting, a, b = changes(tmp_path, *plants)[0]
    assert setting == "plants.arm.reference"
    assert "116 us" in a
    assert "112 us" in b
    assert max(len(a), len(b)) < 70


def test_a_new_matrix_does_not_crowd_out_the_other_keys(tmp_path):
    plants = (
        {"plants": [{"name": "p", "a": np.full((4, 4), a), "b": [1] * 4, "r": a}]}
        for a in (0.1, 0.2)
    )
    rows = changes(tmp_path, *plants)
    assert ("and 12 more in plants.p.a", "", "") in rows
    assert ("plants.p.r", "0.1", "0.2") in rows


def at_sample_time(sample_time, symbols=100, out=None):
    settings = {"rounds": 2, "symbols": symbols, "sample_time": sample_time}
    return run({"run": settings, "plants": [ARM]}, engine="local", out=out)


@pytest.mark.parametrize("has_scenario", [True, False])
def test_equal_traces_at_other_sample_times_are_not_identical(has_scenario, tmp_path):
    runs = at_sample_time("4 us", out=tmp_path / "a"), at_sample_time("10 ms", out=tmp_path / "b")
    if not has_scenario:
        (tmp_path / "b/scenario.toml").unlink()
    page = Opening(tmp_path, *runs)
    assert page.headline == "The traces are equal, and the settings differ."
    assert page.all("td")[0] == "run.sample_time"
    assert "A slot lasts 4.00 µs in run A and 10.0 ms in run B." in page.text


@pytest.mark.parametrize(
    ("longer", "shorter", "across"),
    [
        (("4 us", 250), ("4 us", 100), 250),
        pytest.param(("20 ms", 100), ("10 ms", 100), 200, marks=pytest.mark.slow),
    ],
)
def test_each_run_is_drawn_at_its_own_symbols(browser, tmp_path, longer, shorter, across):
    result = at_sample_time(*shorter)
    browser.open(written(tmp_path, at_sample_time(*longer), result))
    chart = "document.querySelector('#state .js-plotly-plot')"
    places = [*np.arange(100) / across, np.nan, *(1 + np.arange(100) / across)]
    values = np.insert(result.trace("arm").x.ravel(), 100, np.nan)
    for line in (0, 1):  # behind run A, and then in front
        x, y = (np.array(browser.js(f"{chart}.data[{line}].{key}"), float) for key in "xy")
        np.testing.assert_allclose(x, places)
        np.testing.assert_allclose(y, values, rtol=1e-6)
        assert browser.js(f"{chart}.data[{1 - line}].x.at(-1)") > 1.98
        browser.js("document.querySelector('#run-switch button:last-child').click()")


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_keys_that_an_older_folder_lacks_are_no_change(name, tmp_path):
    stored = load_run(Path(__file__).parents[1] / name / "run")
    again = run(stored.scenario, engine="local", out=tmp_path / "again")
    assert changed_settings(Analysis(stored), Analysis(again)) == []
