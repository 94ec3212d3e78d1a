import numpy as np
import pytest
from report.pages import ARM, BELT, CART, Opening, ran

from wncs.emulator import load_run, run
from wncs.emulator.report import comparison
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
