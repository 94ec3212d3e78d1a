"""Nodes on `shm` delay results to send several at once, but always send them in the end."""

import os

import pytest
from processes import ENDLESS, Coordinator, two_plants

from wncs.emulator import RunError, run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "options"),
    [
        pytest.param([], {"cores": [min(os.sched_getaffinity(0))]}, id="one process"),
        pytest.param([{"kind": "drop", "target": "pilot"}], {}, id="no header to send"),
    ],
)
def test_rounds_are_recorded_though_the_controller_never_waits_for_an_answer(faults, options):
    scenario = two_plants(rounds=ENDLESS) | {"faults": faults}
    with Coordinator(scenario, engine="shm", pack=True, pace=25, **options) as coordinator:
        assert [coordinator.until("round")["round"] for _ in range(3)] == [0, 1, 2]


def test_a_failing_plug_in_ends_the_run_with_the_rounds_before_it_and_no_stall():
    asked = []

    def fails_in_round_5(candidates, budget_w):
        asked.append(budget_w)
        if len(asked) > 5:
            raise RuntimeError("no plan")
        return [candidate.name for candidate in candidates]

    scenario = two_plants(rounds=10) | {"controller": {"selection": fails_in_round_5}}
    with pytest.raises(RunError, match="no plan") as failure:
        run(scenario, engine="shm", pack=True)
    result = failure.value.result
    assert result.digest == run(two_plants(rounds=5), engine="local").digest
    assert not [event for event in result.events("notice") if "astray" in str(event)]
