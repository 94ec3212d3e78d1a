"""What faults on pilots, headers and ACKs lead to."""

import numpy as np
import pytest
from channel.bench import FAULTY_ROUND, SYMBOLS, G, H, clean, outcome, run_with

OPTIMAL = {"design": "optimal"}
LOUD = {"kind": "jam", "power": "30 dBm"}
DEEP = {"kind": "fade", "depth": "80 dB"}


def story(result, round_index=FAULTY_ROUND):
    """For each attempt, the actuator's verdicts and then what the controller heard."""
    here = {"plant": "arm", "round": round_index}
    attempts = [[] for _ in result.events("header_sent", **here)]
    for event in result.events(**here):
        if event["event"] in ("header_accepted", "header_rejected"):
            attempts[event["attempt"]].append(event.get("reason", "good"))
    for kind in ("ack_received", "nack_received", "ack_timeout"):
        for event in result.events(kind, **here):
            attempts[event["attempt"]].append(kind.removesuffix("_received").removeprefix("ack_"))
    return [" ".join(words) for words in attempts]


@pytest.mark.parametrize(
    ("target", "fault", "expected"),
    [
        ("header", {"kind": "drop"}, ["timeout", "good ack"]),
        ("header", {"kind": "corrupt"}, ["crc nack", "good ack"]),
        ("header", {"kind": "corrupt", "bits": 40}, ["crc nack", "good ack"]),
        ("header", {"kind": "delay"}, ["timeout", "good good ack"]),
        ("header", {"kind": "reorder"}, ["timeout", "good good ack"]),
        ("header", {"kind": "duplicate"}, ["good good ack"]),
        ("header", LOUD, ["crc nack", "good ack"]),
        ("header", DEEP, ["crc nack", "good ack"]),
        ("header", {"kind": "forge"}, ["tag good ack"]),
        ("header", {"kind": "replay"}, ["stale good ack"]),
        ("ack", {"kind": "drop"}, ["good timeout", "good ack"]),
        ("ack", {"kind": "corrupt"}, ["good nack", "good ack"]),
        ("ack", {"kind": "delay"}, ["good timeout", "good ack"]),
        ("ack", {"kind": "reorder"}, ["good timeout", "good ack"]),
        ("ack", {"kind": "duplicate"}, ["good ack"]),
    ],
    ids=str,
)
def test_one_bad_attempt_costs_a_retry_at_most(target, fault, expected):
    result = run_with(fault | {"target": target, "attempts": 0})
    assert story(result) == expected
    np.testing.assert_array_equal(result.trace("arm").x, clean().trace("arm").x)
    counts = result.plant("arm")
    assert counts["header_attempts"] == 3 + len(expected)
    assert (counts["crc_failures"], counts["auth_failures"] > 0) == (
        expected[0].count("crc"),
        "tag" in expected[0] or "stale" in expected[0],
    )


@pytest.mark.parametrize("link", ["radio", "ideal"])
@pytest.mark.parametrize("fault", [LOUD, DEEP], ids=["jam", "fade"])
def test_a_drowned_ack_is_a_coin_toss(fault, link):
    drowned = fault | {"target": "ack", "attempts": 0, "rounds": "0-"}
    result = run_with(drowned, rounds=100, symbols=1, header={"link": link})
    assert 30 < len(result.events("nack_received", plant="arm")) < 70


@pytest.mark.parametrize("retries", [0, 3])
def test_with_every_header_lost_both_ends_fall_back(retries):
    result = run_with({"kind": "drop", "target": "header"}, header={"retries": retries})
    assert story(result) == ["timeout"] * (retries + 1)
    ends = outcome(result)
    assert (ends["mode"], ends["controller_mode"], ends["actuator_mode"]) == ("self-control", 0, 0)
    assert not result.trace("arm").u[FAULTY_ROUND].any()


def test_with_every_ack_lost_the_armed_actuator_amplifies_no_noise():
    result = run_with({"kind": "drop", "target": "ack"})
    assert story(result) == ["good timeout"] * 4
    ends, trace = outcome(result), result.trace("arm")
    assert (ends["mode"], ends["controller_mode"], ends["actuator_mode"]) == ("self-control", 0, 1)
    assert not trace.v[FAULTY_ROUND].any()
    assert not trace.u[FAULTY_ROUND].any()


def test_a_nack_turned_into_an_ack_leaves_the_actuator_in_self_control():
    result = run_with({"kind": "corrupt", "target": ["header", "ack"]})
    assert story(result) == ["crc ack"]
    ends = outcome(result)
    assert (ends["mode"], ends["controller_mode"], ends["actuator_mode"]) == ("self-control", 1, 0)
    assert (ends["delivered"], ends["applied"]) == (SYMBOLS, 0)


@pytest.mark.parametrize(("kind", "reason"), [("forge", "tag"), ("replay", "stale")])
def test_a_false_header_in_place_of_the_real_one_arms_nobody(kind, reason):
    result = run_with({"kind": kind}, {"kind": "drop", "target": "header"}, {"kind": "inject"})
    assert story(result) == [f"{reason} nack"] * 4
    assert outcome(result)["actuator_mode"] == 0
    assert not result.trace("arm").u[FAULTY_ROUND].any()


@pytest.mark.parametrize(
    ("kind", "expected"), [("delay", "stale good ack"), ("reorder", "good stale ack")]
)
def test_a_header_held_into_the_next_round_is_stale(kind, expected):
    result = run_with({"kind": kind, "target": "header"}, header={"retries": 0})
    assert story(result) == ["timeout"]
    assert story(result, FAULTY_ROUND + 1) == [expected]
    assert outcome(result, FAULTY_ROUND + 1)["actuator_g"] == G


@pytest.mark.parametrize("kind", ["drop", "delay"])
def test_without_a_pilot_the_plant_is_left_out_and_its_power_goes_to_the_other(kind):
    result = run_with({"kind": kind, "target": "pilot"}, controller=OPTIMAL)
    assert story(result) == []
    assert outcome(result)["mode"] == "self-control"
    assert "pilot" in outcome(result)["reason"]
    [other] = result.events("plant_round", plant="belt", round=FAULTY_ROUND)
    assert other["allocated_power_w"] == pytest.approx(0.1)


def test_a_faded_pilot_lowers_the_known_gain_by_its_depth():
    result = run_with({"kind": "fade", "target": "pilot", "depth": "10 dB"}, controller=OPTIMAL)
    assert outcome(result)["gain"] == pytest.approx(H * H / 10)


@pytest.mark.parametrize(
    "fault", [{"kind": "jam", "power": "1e-7 W"}, {"kind": "corrupt", "value": 1e-7**0.5}]
)
def test_noise_on_a_pilot_spreads_the_estimate_by_its_power(fault):
    result = run_with(fault | {"target": "pilot", "rounds": "0-"}, rounds=200, symbols=1)
    estimates = np.sqrt([event["gain"] for event in result.events("plant_round", plant="arm")])
    assert (estimates - H).std() == pytest.approx((1e-7 / 0.1) ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    ("node", "expected"), [("actuator", []), ("channel", []), ("controller", ["timeout"] * 4)]
)
def test_a_node_silent_for_a_round_leaves_the_plant_in_self_control(node, expected):
    result = run_with({"kind": "silent", "node": node})
    assert story(result) == expected
    assert list(result.trace("arm").mode) == ["remote", "remote", "self-control", "remote"]
    assert not result.trace("arm").u[FAULTY_ROUND].any()
