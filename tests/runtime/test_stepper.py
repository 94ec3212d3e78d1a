"""A run is a loop over a step, so it may be played in parts of any length."""

import contextlib
import copy
import itertools

import numpy as np
import pytest
from pinned_scenarios import SCENARIOS

from wncs.emulator import Scenario, run
from wncs.emulator.runtime.calibration import calibrated
from wncs.emulator.runtime.stepper import Stepper
from wncs.emulator.scenario import resolve


def played(settings, lengths):
    blocks = []
    with contextlib.closing(Stepper(settings)) as stepper:
        for _ in range(settings.run.rounds):
            stepper.open_round()
            done = 0
            while done < settings.run.symbols:
                blocks += map(copy.deepcopy, stepper.play(length := next(lengths)))
                done += length
    return blocks


@pytest.mark.parametrize(
    "name", ["faults-together", "faults-coded-uniform", "filters-evolve", "slots-several-blocks"]
)
@pytest.mark.parametrize("lengths", [[1], [7, 0, 3, 1000]])
def test_parts_of_any_length_give_the_run(name, lengths):
    settings = calibrated(resolve(Scenario(**SCENARIOS[name])))
    result = run(SCENARIOS[name], engine="local")
    whole = played(settings, itertools.repeat(settings.run.symbols))
    parts = played(settings, itertools.cycle(lengths))
    assert [(b.firings, b.reports) for b in parts] == [(b.firings, b.reports) for b in whole]
    for signal in ("x", "v", "r", "u", "status", "arrival"):
        stepped = np.concatenate([block.signals[signal] for block in parts])
        assert stepped.tobytes() == result.signal(signal).tobytes()


def test_the_frames_show_each_slot_as_it_is_played():
    scenario = Scenario(run={"rounds": 1, "symbols": 9}, plants=[{"a": 1.2}])
    x, u = (run(scenario, engine="local").signal(name).ravel() for name in "xu")
    with contextlib.closing(Stepper(resolve(scenario))) as stepper:
        stepper.open_round()
        for symbol in range(8):
            assert list(stepper.play(1)) == []
            assert stepper.frames.actions.records[0].u[0] == u[symbol]
            assert stepper.frames.samples.records[0].x[0] == x[symbol + 1]
