import os
import socket
import sys

import pytest

from wncs.emulator import run, sweep
from wncs.emulator.scenario import load_scenario
from wncs.emulator.studies import cluster
from wncs.emulator.support.errors import InputError, RunError


def loopback_cluster(workers, processes=True):
    """A real scheduler over TCP. Its web server cannot be turned off, so it gets a free port."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        processes=processes,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
        silence_logs=50,
    )


def test_a_dask_worker_gives_the_same_numbers():
    scenario = {"run": {"rounds": 2, "symbols": 20}, "plants": [{}]}
    with loopback_cluster(1, processes=False) as dask:
        there = sweep(scenario, seeds=2, scheduler=dask.scheduler_address)
    here = [run(load_scenario(scenario, [f"run.seed={n}"]), engine="local") for n in (1, 2)]
    assert list(there.digests.flat) == [result.digest for result in here]


@pytest.mark.slow
def test_two_dask_workers_give_the_same_numbers_and_survive_a_fatal_task(tmp_path):
    vary = {"controller.power": "0 dBm to 20 dBm step 10 dB", "channel.fading": "static,rayleigh"}
    here = sweep(None, vary, seeds=2, workers=1)
    with loopback_cluster(2) as dask:
        there = sweep(None, vary, seeds=2, scheduler=dask.scheduler_address)
        with (
            cluster.connect(dask.scheduler_address) as client,
            cluster.run_tasks_on(
                client, lambda n: 6 // n if n < 3 else os._exit(1), range(4)
            ) as ends,
        ):
            found = {task: error or value for task, value, error in ends}
    assert not there.failures
    assert there.digests.tolist() == here.digests.tolist()
    assert there.rows == here.rows
    assert "ZeroDivisionError" in found.pop(0)
    assert "killed" in found.pop(3)
    assert found == {1: 6, 2: 3}


def test_a_cluster_on_another_python_is_refused(tmp_path, monkeypatch):
    ours = cluster.PYTHON
    monkeypatch.setattr(cluster, "PYTHON", "3.99")
    message = f"scheduler runs Python {ours} and this sweep Python 3.99"
    with loopback_cluster(0) as dask, pytest.raises(InputError, match=message):
        sweep(seeds=2, scheduler=dask.scheduler_address, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_worker_on_another_python_that_joins_late_runs_nothing(monkeypatch):
    with loopback_cluster(1) as dask, cluster.connect(dask.scheduler_address) as client:
        monkeypatch.setattr(cluster, "PYTHON", "3.99")
        with (
            pytest.raises(InputError, match=r"worker runs Python .* this sweep Python 3\.99"),
            cluster.run_tasks_on(client, os._exit, [1]) as outcomes,
        ):
            list(outcomes)


def test_a_scheduler_without_workers_is_given_up(monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_TIMEOUT_S", 0.0)
    with loopback_cluster(0) as dask, pytest.raises(RunError, match="no worker"):
        sweep(seeds=2, scheduler=dask.scheduler_address)


@pytest.mark.slow
def test_a_scheduler_that_goes_away_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 1.0)
    with loopback_cluster(0) as dask, cluster.connect(dask.scheduler_address) as client:

        def tasks():
            yield 1
            dask.close()

        with (
            pytest.raises(RunError, match="lost the Dask scheduler"),
            cluster.run_tasks_on(client, abs, tasks()) as outcomes,
        ):
            list(outcomes)


def test_an_unreachable_scheduler_is_refused(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            sweep(seeds=2, scheduler=address, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"wncs-emulator\[cluster\]"):
        sweep(seeds=2, scheduler="tcp://127.0.0.1:1")
