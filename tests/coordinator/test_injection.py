import json
import signal

import pytest
from processes import ENDLESS, Coordinator, two_plants

from wncs.emulator import load_run, run
from wncs.emulator.cli import main


@pytest.mark.parametrize("options", [{}, {"engine": "shm", "pace": 100}])
def test_injected_and_lifted_faults_replay_to_the_same_digest(options, tmp_path, capsys):
    def inject(*words):
        assert main(["inject", str(tmp_path), *words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    with Coordinator(two_plants(rounds=ENDLESS, symbols=500), out=tmp_path, **options) as network:
        network.until("round")
        first = inject("drop", "target=payload", "plant=arm", "probability=0.05", "name=loss")[
            "round"
        ]
        assert [fault["name"] for fault in inject("--list")["faults"]] == ["loss"]
        assert main(["inject", str(tmp_path), "drop", "plant=arn"]) == 2
        assert "arm" in capsys.readouterr().err
        network.until("round", round=first)
        end = inject("--lift", "loss")["round"]
        network.until("round", round=end)
        network.process.send_signal(signal.SIGINT)
        network.finish()

    result = load_run(tmp_path)
    assert first > 0
    assert {event["round"] for event in result.events("fault")} == set(range(first, end))
    assert result.summary["faults"][0]["fired"] == len(result.events("fault", plant="arm"))
    replay = run(result.scenario.with_values({"run.rounds": result.rounds}), engine="local")
    assert replay.digest == result.digest


@pytest.mark.slow
def test_injected_windows_counts_and_traces_replay_from_the_folder(tmp_path, capsys, monkeypatch):
    folder, trace = tmp_path / "run", tmp_path / "delays.txt"

    def inject(words):
        assert main(["inject", str(folder), *words.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    with Coordinator(two_plants(rounds=ENDLESS, symbols=100), out=folder) as network:
        network.until("round")
        monkeypatch.chdir(tmp_path)
        trace.write_text("0\n" * 20 + "5\nlost\n")
        inject("delay trace=delays.txt trace_unit=us target=payload")
        trace.unlink()
        inject("stuck count=3")
        assert main(["inject", str(folder), "drop", "at=0s", "duration=8us"]) == 2
        assert "the run is already at" in capsys.readouterr().err
        first = inject("drop target=sensor plant=arm duration=1ms")["round"]
        assert len(inject("--list")["faults"]) == 3
        network.until("round", round=first + 1)
        network.process.send_signal(signal.SIGINT)
        network.finish()

    result = load_run(folder)
    assert len(result.events("fault", kind="stuck", plant="arm")) == 3
    assert {event["round"] for event in result.events("fault", kind="drop")} == {first}
    assert result.events("fault", kind="delay")
    replay = run(result.scenario.with_values({"run.rounds": result.rounds}), engine="local")
    assert replay.digest == result.digest


def test_a_run_that_has_ended_says_so(tmp_path, capsys):
    run(two_plants(), out=tmp_path)
    assert main(["inject", str(tmp_path), "--list"]) == 2
    assert "no zmq or shm run is going" in capsys.readouterr().err
