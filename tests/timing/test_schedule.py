"""Paced runs. These hold on any host: nothing here depends on its being fast."""

import os
import resource
import signal
import time

import psutil
import pytest
from processes import ENDLESS, Coordinator, all_end_within, two_plants

from wncs.emulator import run

ENGINES = pytest.mark.parametrize("engine", ["zmq", "shm"])


@ENGINES
def test_a_paced_run_is_never_ahead_of_its_schedule(engine):
    result = run(two_plants(rounds=3, symbols=20), engine=engine, pace=250)
    timing = result.summary["timing"]
    assert result.digest == run(two_plants(rounds=3, symbols=20), engine="local").digest
    assert timing["wall_us_per_symbol"] >= 1000
    assert timing["wall_seconds"] >= 250 * timing["emulated_seconds"] * (1 - 1e-9)
    late = sum(event["late_slots"] for event in result.events("round"))
    assert timing["on_time_ratio"] == pytest.approx(1 - late / 60)
    assert sum(timing["hop_shares"].values()) == pytest.approx(1)


@ENGINES
def test_an_impossible_pace_is_reported_first_and_a_strict_run_fails(engine):
    result = run(two_plants(max_late_ratio=0.5), engine=engine, pace=0.001)
    kinds = [
        e["event"] for e in result.iter_events() if "cannot hold --pace" in str(e) or "tick" in e
    ]
    assert kinds == ["notice"] + ["round"] * 4
    assert result.summary["timing"]["on_time_ratio"] == 0
    assert (result.status, result.passed) == ("completed", False)
    assert result.digest == run(two_plants(), engine="local").digest


def test_auto_finds_a_pace_and_an_unpaced_run_has_no_share_on_time():
    assert run(two_plants(rounds=1), pace="auto").summary["timing"]["pace"] > 1
    assert run(two_plants(rounds=1)).summary["timing"]["on_time_ratio"] is None


@pytest.mark.slow
def test_refused_priority_is_reported():
    def give_up_the_right():
        resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))

    with Coordinator(two_plants(rounds=ENDLESS), give_up_the_right, priority=True) as coordinator:
        pid = coordinator.until("node_joined")["pid"]
        granted = os.sched_getscheduler(pid) == os.SCHED_FIFO  # root needs no such permission
        coordinator.until("round")
    assert any("refused real-time" in str(event) for event in coordinator.events) != granted


@pytest.mark.slow
def test_ctrl_z_stops_the_nodes_with_the_run_and_fg_resumes_them():
    def await_stopped(pids, expected):
        deadline_s = time.monotonic() + 30
        while {psutil.Process(pid).status() == psutil.STATUS_STOPPED for pid in pids} != {expected}:
            assert time.monotonic() < deadline_s
            os.sched_yield()

    scenario = two_plants(rounds=ENDLESS, node_timeout="0.5 s")
    with Coordinator(scenario, os.setpgrp) as coordinator:  # a job of its own, as in a shell
        coordinator.until("round")
        for _ in range(2):
            coordinator.process.send_signal(signal.SIGTSTP)
            await_stopped(coordinator.family(), True)
            coordinator.process.send_signal(signal.SIGCONT)
            await_stopped(coordinator.family(), False)
        coordinator.until("round", round=20)
        coordinator.process.send_signal(signal.SIGTSTP)
        await_stopped(family := coordinator.family(), True)
    assert not any(event["event"] == "node_lost" for event in coordinator.events)
    assert all_end_within(family, 10)  # though it was killed while it was stopped
