"""Which roles share a process, and which cores a run takes."""

import contextlib
import os

import pytest

from wncs.emulator import Scenario
from wncs.emulator.coordinator import placement
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve


@pytest.fixture
def place_on_idle_cores(monkeypatch):
    def place(cores, claims, plants=2, **options):
        # Numbers that no real run beside this test can have claimed.
        numbers = range(1000 + 10 * os.getpid(), 1000 + 10 * os.getpid() + cores)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(numbers))
        settings = resolve(Scenario(plants=[{"count": plants}]))
        return placement.place(settings, Options(**options), claims)

    return place


def test_two_runs_do_not_pile_onto_one_core(place_on_idle_cores):
    with contextlib.ExitStack() as claims:
        cores = [place_on_idle_cores(2, claims, plants=1).processes[0].cores for _ in range(3)]
    assert len(cores[0]) == len(cores[1]) == 1
    assert cores[0] != cores[1]
    assert cores[2] == ()


@pytest.mark.parametrize(
    ("cores", "options", "processes", "says_so"),
    [
        (2, {"pace": 1}, 2, True),
        (3, {"pace": 1}, 3, True),
        (6, {"pace": 1}, 6, False),
        (2, {"pace": 100}, 6, False),
        (2, {"pace": 1, "pack": False}, 6, False),
        (1, {"pack": True}, 1, False),
    ],
)
def test_roles_are_packed_when_they_must_be(
    place_on_idle_cores, cores, options, processes, says_so
):
    with contextlib.ExitStack() as claims:
        placed = place_on_idle_cores(cores, claims, engine="shm", **options)
    assert (len(placed.processes), placed.notice is not None) == (processes, says_so)
