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


def test_a_run_that_has_ended_says_so(tmp_path, capsys):
    run(two_plants(), out=tmp_path)
    assert main(["inject", str(tmp_path), "--list"]) == 2
    assert "no zmq or shm run is going" in capsys.readouterr().err
