import json
import shutil

import numpy as np
import pytest
from report.pages import ARM, BELT, Opening, ran

from wncs.emulator import load_run, run
from wncs.emulator.support.errors import InputError


def test_plants_that_match_theory_held(tmp_path):
    page = Opening(tmp_path, ran(ARM))
    assert page.headline == "arm held."
    assert "theory predicts 0.1023" in page.card("arm")  # J = 0.10227848 at these defaults


def test_a_plant_left_out_for_power_did_not_hold(tmp_path):
    result = ran(ARM, {**ARM, "name": "near", "power_gain": 4e-4}, controller={"power": "1 dBm"})
    page, trip = Opening(tmp_path, result), result.events("trip")[0]
    assert page.headline == "1 of 2 plants held; arm did not."
    assert "left out for power" in page.card("arm")
    assert "needs 0.97 dBm" in page.card("arm")  # (A² − 1)·σz²/H² = 1.25 mW
    assert f"6 times, first in round 0, symbol {trip['symbol']}" in page.card("arm")


def test_a_trip_before_the_payload_is_placed_in_the_handshake(tmp_path):
    result = run(
        {"run": {"rounds": 2, "between_rounds": "evolve"}, "plants": [ARM]}, engine="local"
    )
    assert "twice, first in round 0, during the handshake" in Opening(tmp_path, result).card("arm")


def test_a_stable_plant_holds_without_control(tmp_path):
    calm = {"name": "calm", "a": 0.1, "power_gain": 1e-9}
    result = ran(ARM, calm, controller={"power": "10 dBm"})
    assert result.plant("calm")["remote_rounds"] == 0
    page = Opening(tmp_path, result)
    assert page.headline == "Both plants held."
    assert "stable without control" in page.card("calm")


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        ({"a": 0.9}, "held, with trouble"),
        ({"a": -1e4, "continuous": True, "disturbance_variance": 1e5}, "held, with trouble"),
        ({"a": 1.001}, "did not hold"),
    ],
)
def test_only_a_stable_plant_holds_with_no_handshake(model, verdict, on_disk, tmp_path):
    plants = {"name": "belt", "count": 2}, {"name": "arm", **model}
    fault = {"kind": "drop", "target": "header", "plant": "arm"}
    result = ran(*plants, faults=[fault], out=tmp_path / "run" if on_disk else None)
    assert result.plant("arm")["remote_rounds"] == result.plant("arm")["trips"] == 0
    assert verdict in Opening(tmp_path, result).card("arm")


def test_a_failed_handshake_names_its_round_and_fault(tmp_path):
    fault = {"name": "wall", "kind": "drop", "target": "header", "plant": "arm", "rounds": [2]}
    card = Opening(tmp_path, ran(faults=[fault])).card("arm")
    assert "did not hold" in card
    assert "In self-control in round 2. Its handshake failed" in card
    assert "wall (drop, header) 4 times" in card


def test_a_plant_that_diverges_under_a_huge_trip_limit_did_not_hold(tmp_path):
    fault = {"kind": "drop", "target": "pilot", "rounds": [1]}
    page = Opening(tmp_path, ran({**ARM, "trip_limit": 1e100}, faults=[fault]))
    assert page.headline == "arm did not hold."
    assert "pilot lost · ran away in self-control" in page.card("arm")


def test_a_jammed_plant_costs_far_more_than_theory(tmp_path):
    fault = {"kind": "jam", "target": "payload", "plant": "arm", "power": "-10 dBm"}
    result = ran(faults=[fault])
    assert result.plant("arm")["trips"] == 0
    page = Opening(tmp_path, result)
    assert page.headline == "1 of 2 plants held; arm did not."
    assert "cost far above theory" in page.card("arm")


def test_a_transient_is_not_taken_for_a_failure(tmp_path):
    page = Opening(tmp_path, ran({**ARM, "initial_state": 50.0}))
    assert page.headline == "arm held, with trouble."
    assert "starts away from rest" in page.card("arm")


def test_heavy_tails_are_flagged_and_get_no_error_bar(tmp_path):
    card = Opening(tmp_path, ran(ARM, channel={"fading": "fast"})).card("arm")
    assert "heavy tails" in card
    assert "±" not in card


def test_a_spike_is_named_with_its_symbol(tmp_path):
    fault = {"kind": "stuck", "value": 9.0, "rounds": [3], "symbols": [41]}
    result = ran(ARM, faults=[fault])
    assert np.abs(result.trace("arm").x).argmax() == 342
    assert "in round 3, symbol 42" in Opening(tmp_path, result).card("arm")


def test_expectations_are_listed_with_failures_first(tmp_path):
    result = ran(ARM, expect=[{"max_trips": 0}, {"max_cost": 0.01}])
    page = Opening(tmp_path, result)
    met, failed = (each["text"] for each in result.summary["expectations"])
    assert "1 of 2 expectations failed." in page.text
    assert page.all("li")[-2:] == [f"failed {failed}", f"met {met}"]


def test_many_plants_are_grouped_by_how_they_fared(tmp_path):
    fault = {"kind": "drop", "target": "header", "plant": ["belt-7", "belt-19"]}
    page = Opening(tmp_path, ran({**BELT, "count": 30}, rounds=2, faults=[fault]))
    assert page.headline == "28 of 30 plants held; belt-7 and belt-19 did not."
    assert "handshake failed" in page.card("2 plants")


def cut_events(folder, rounds):
    """Leave the folder as a kill would, in the middle of the next round's events."""
    lines = (folder / "events.jsonl").read_bytes().splitlines(keepends=True)
    ends = [i for i, line in enumerate(lines) if json.loads(line)["event"] == "round"]
    (folder / "events.jsonl").write_bytes(b"".join(lines[: ends[rounds]])[:-20])


@pytest.mark.parametrize(
    ("rounds", "headline"),
    [(3, "Both plants held."), (0, "No round finished, so no plant can be judged.")],
)
def test_a_killed_run_reports_its_finished_rounds(tmp_path, rounds, headline):
    folder = ran(out=tmp_path / "run").folder
    cut_events(folder, rounds)
    (folder / "summary.json").unlink()
    page = Opening(tmp_path, load_run(folder))
    assert headline in page.headline
    assert f"The run broke after {rounds} finished rounds" in page.text
    assert f"{rounds} of 6 rounds" in page.text


def test_events_that_fall_short_of_the_summary_are_refused(tmp_path):
    folder = ran(out=tmp_path / "run").folder
    cut_events(folder, 3)
    with pytest.raises(InputError, match="cut short"):
        Opening(tmp_path, load_run(folder))


def test_a_lost_node_is_named(tmp_path):
    folder = ran(out=tmp_path / "run").folder
    events = [json.loads(line) for line in (folder / "events.jsonl").read_text().splitlines()]
    kept = []
    for event in events:
        if event.get("plant") != "belt" or event["round"] < 4:
            kept.append(event)
        elif event["event"] == "plant_round":
            kept.append({key: event[key] for key in ("event", "round", "plant")})
            kept[-1] |= {"mode": "offline", "reason": "its node was lost"}
    lost = {"role": "actuator", "plants": ["belt"], "cause": "it was killed", "round": 4}
    kept.insert(-1, {"event": "node_lost", **lost})
    (folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in kept))
    (folder / "summary.json").unlink()
    page = Opening(tmp_path, load_run(folder))
    assert "The actuator node of belt was lost in round 4: it was killed" in page.text
    assert "Offline in 2 of 6 rounds, first in round 4" in page.card("belt")


def test_a_folder_without_its_trace_or_scenario_still_gets_a_verdict(tmp_path):
    folder = ran(out=tmp_path / "run").folder
    shutil.rmtree(folder / "trace")
    (folder / "scenario.toml").unlink()
    page = Opening(tmp_path, load_run(folder))
    assert page.headline == "Both plants held."
    assert "The trace is unreadable" in page.text
