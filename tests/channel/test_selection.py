"""A fault fires where it is selected, as often as it should, and disturbs nothing else."""

import itertools

import numpy as np
import pytest
from channel.bench import FAULTY_ROUND, ROUNDS, A, H, clean, network, run_checked, run_with
from scipy import stats

from wncs.channel.faults.draws import gilbert_elliott
from wncs.emulator import run
from wncs.emulator.checks.fault_schedules import AIMED_FAULTS
from wncs.emulator.cli import main
from wncs.protocol.streams import stream_keys

SIGNALS = ("x", "v", "r", "u", "status")
SILENCED = {
    "actuator": "actuator",
    "plant": "sensor",
    "controller": "payload",
    "channel": "payload",
}


def runs_of(mask):
    return np.array([len(list(slots)) for lost, slots in itertools.groupby(mask) if lost])


@pytest.mark.parametrize("fault", AIMED_FAULTS, ids=lambda fault: "-".join(fault.values()))
def test_it_fires_where_selected_and_nowhere_else(fault):
    target = SILENCED[fault["node"]] if "node" in fault else fault["target"]
    if target == "pilot":
        selector, places = {}, [{"attempt": None}]
    elif target in ("header", "ack"):
        selector, places = {"attempts": 0}, [{"attempt": 0}]
    else:
        selector, places = {"symbols": [5, 6, 11]}, [{"symbol": s} for s in (5, 6, 11)]
    result = run_with(fault | selector | {"name": "it"})

    common = {"event": "fault", "round": FAULTY_ROUND, "plant": "arm", "fault": "it"}
    common |= {"kind": fault["kind"], "target": target}
    assert result.events("fault") == [common | place for place in places]
    assert result.summary["faults"] == [{"name": "it", "kind": fault["kind"], "fired": len(places)}]
    spared = np.arange(ROUNDS) != FAULTY_ROUND
    for signal in SIGNALS:
        for plant, rounds in (("belt", slice(None)), ("arm", spared)):
            faulted, expected = (getattr(each.trace(plant), signal) for each in (result, clean()))
            np.testing.assert_array_equal(faulted[rounds], expected[rounds])


def test_a_selector_left_out_means_all():
    result = run_checked(network({"kind": "drop", "target": "header"}))
    fired = [(e["round"], e["plant"], e["attempt"]) for e in result.events("fault")]
    assert sorted(fired) == list(itertools.product(range(ROUNDS), ("arm", "belt"), range(4)))


def test_the_faulted_plant_keeps_its_own_noise_and_disturbance():
    def draws(result):
        trace = result.trace("arm")
        return trace.r - H * trace.v, trace.x[:, 1:] - A * trace.x[:, :-1] - trace.u[:, :-1]

    result = run_with({"kind": "corrupt", "target": ["header", "sensor"], "probability": 0.5})
    assert result.digest != clean().digest
    for faulted, expected in zip(draws(result), draws(clean()), strict=True):
        np.testing.assert_allclose(faulted, expected, rtol=0, atol=1e-12)


def test_a_new_fault_moves_no_firing_of_another_and_a_new_seed_does():
    loss = {"name": "loss", "kind": "drop", "target": "payload", "probability": 0.3}
    other = loss | {"name": "other"}
    alone, both = run_checked(network(loss)), run_checked(network(other, loss))
    reseeded = run_checked(alone.scenario.with_values({"run.seed": 2}))

    def places(result, name):
        return [(e["round"], e["plant"], e["symbol"]) for e in result.events("fault", fault=name)]

    assert places(alone, "loss") == places(both, "loss")
    assert places(both, "other") != places(alone, "loss") != places(reseeded, "loss")


def test_a_fault_that_did_not_fire_is_reported(tmp_path, capsys):
    result = run_with({"name": "retry-loss", "kind": "drop", "target": "header", "attempts": 2})
    assert result.summary["faults"][0]["fired"] == 0
    result.scenario.save(path := tmp_path / "scenario.toml")
    assert main(["run", str(path), "--engine", "local", "--out", str(tmp_path / "run")]) == 0
    assert "never fired" in capsys.readouterr().out


def test_independent_losses_have_their_share_and_no_memory():
    loss = {"kind": "drop", "target": "payload", "probability": 0.2}
    lost = run_with(loss, symbols=20_000).trace("arm").status[FAULTY_ROUND] != 0
    assert stats.binomtest(int(lost.sum()), len(lost), 0.2).pvalue > 1e-3
    assert runs_of(lost).mean() == pytest.approx(1 / (1 - 0.2), rel=0.04)


def test_bursts_in_a_run_have_their_share_and_length():
    loss = {"kind": "drop", "target": "payload", "probability": 0.1, "burst": 5}
    lost = run_with(loss, symbols=100_000).trace("arm").status[FAULTY_ROUND] != 0
    assert lost.mean() == pytest.approx(0.1, rel=0.1)
    assert runs_of(lost).mean() == pytest.approx(5, rel=0.08)


@pytest.mark.parametrize(("share", "burst"), [(0.05, 20), (0.5, 3), (0.2, 1), (0.3, 1.5)])
def test_the_chain_has_its_share_and_geometric_bursts(share, burst):
    lost = gilbert_elliott(stream_keys(1, ["arm"], "loss"), 0, 1_000_000, share, burst)[0]
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    burst = max(burst, 1 / (1 - share))  # none are shorter than those of independent losses
    assert lost.mean() == pytest.approx(share, rel=0.08)
    assert lengths.mean() == pytest.approx(burst, rel=0.06)
    assert (lengths == 1).mean() == pytest.approx(1 / burst, abs=0.015)


@pytest.mark.parametrize(("share", "burst"), [(0.1, 50), (0.4, 1.1)])
def test_the_chain_is_stationary_from_the_first_slot_and_the_same_in_any_block(share, burst):
    keys = stream_keys(1, map(str, range(2_000)), "loss")
    whole = gilbert_elliott(keys, 0, 40, share, burst)
    assert stats.binomtest(int(whole[:, 0].sum()), len(keys), share).pvalue > 1e-3
    np.testing.assert_array_equal(gilbert_elliott(keys, 25, 15, share, burst), whole[:, 25:])


def test_header_losses_are_drawn_for_each_attempt():
    loss = {"kind": "drop", "target": "header", "probability": 0.5}
    result = run_checked(network(loss, rounds=300, symbols=1))
    attempts = np.bincount([event["attempts"] for event in result.events("plant_round")])[1:]
    assert stats.chisquare(attempts, 600 * np.array([4, 2, 1, 1]) / 8).pvalue > 1e-3


@pytest.mark.slow
def test_every_kind_on_every_target_gives_the_same_run_over_real_processes():
    faults = [fault | {"probability": 0.04} for fault in AIMED_FAULTS]
    scenario = network(*faults, rounds=60, self_control="hold")
    local, processes = run_checked(scenario), run(scenario, engine="zmq")
    assert processes.digest == local.digest
    assert processes.summary["faults"] == local.summary["faults"]
    assert all(fault["fired"] for fault in local.summary["faults"])
