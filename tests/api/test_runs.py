import asyncio

import psutil
import pytest
from processes import ENDLESS, two_plants

from wncs.emulator import InputError, load_run, run, run_async


async def test_runs_at_once_leave_the_event_loop_free_and_agree():
    runs = [asyncio.create_task(run_async(two_plants(), engine=e)) for e in ("zmq", "zmq", "local")]
    await asyncio.sleep(0)
    assert not any(each.done() for each in runs)
    assert len({result.digest for result in await asyncio.gather(*runs)}) == 1


@pytest.mark.parametrize("engine", ["zmq", "local"])
async def test_cancelling_keeps_the_finished_rounds_and_leaves_no_process(engine, tmp_path):
    before, playing = set(psutil.Process().children(recursive=True)), asyncio.Event()

    def on_event(event):
        if event["event"] == "round":
            playing.set()

    scenario = two_plants(rounds=ENDLESS)
    running = asyncio.create_task(
        run_async(scenario, engine=engine, out=tmp_path, on_event=on_event)
    )
    await playing.wait()
    running.cancel()
    with pytest.raises(asyncio.CancelledError):
        await running
    result = load_run(tmp_path)
    assert result.status == "interrupted"
    assert result.digest == run(two_plants(rounds=result.rounds), engine="local").digest
    assert set(psutil.Process().children(recursive=True)) <= before


async def test_the_plain_call_works_inside_an_event_loop_as_in_a_notebook():
    assert run(two_plants()).status == "completed"


@pytest.mark.parametrize("engine", ["zmq", "local"])
def test_an_error_in_on_event_is_the_callers_own(engine, tmp_path):
    def on_event(event):
        if event["event"] == "round":
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        run(two_plants(), engine=engine, out=tmp_path, on_event=on_event)
    assert (load_run(tmp_path).status, load_run(tmp_path).rounds) == ("failed", 1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"engine": "zqm"}, "zmq"),
        ({"group": 0}, "--group"),
        ({"pace": 0}, "--pace"),
        ({"pace": float("nan")}, "--pace"),
        ({"pace": 1e12}, "over an hour"),
        ({"engine": "local", "pace": 1}, "local engine"),
        ({"external": "all"}, "--listen"),
        ({"external": "actuator:arn", "listen": "127.0.0.1:0"}, "arm"),
        ({"pack": True}, "shm"),
        ({"cores": [9999]}, "choose among"),
        ({"grop": 2}, "group"),
    ],
)
def test_a_bad_option_is_refused_before_the_folder_is_touched(options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(two_plants(), out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
