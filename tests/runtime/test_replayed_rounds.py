"""A round that is broken off and played again leaves no mark on any role.

This holds whatever the roles compute, so it also catches memory that is added to a role later.
"""

import copy
import itertools

import pytest
from pinned_scenarios import SCENARIOS

from wncs.emulator import Scenario
from wncs.emulator.runtime.roles import Roles, RoleSettings
from wncs.emulator.runtime.round_driver import RoundDriver
from wncs.emulator.runtime.stepper import LocalTransport
from wncs.emulator.scenario import resolve
from wncs.emulator.support.interrupts import Interrupts
from wncs.protocol.groups import Groups
from wncs.protocol.role import Round
from wncs.protocol.wire import ROLES

ROUNDS, SYMBOLS, BLOCK_SLOTS = 4, 21, 7


class Process:
    def __init__(self, scenario):
        settings = resolve(Scenario(**scenario))
        groups = Groups(len(settings.plants), len(settings.plants))
        own = RoleSettings.of(settings, ROLES, groups.members(0))
        self.roles = Roles(own, groups, 0, settings.run.between_rounds == "reset", False)
        transport = LocalTransport(self.roles.form, Interrupts())
        self._driver = RoundDriver(self.roles, transport, stopwatch=None)

    def play(self, number, oldest, blocks=None):
        """All that a round records, or as much as its first `blocks` do."""
        self.roles.keep_rounds(oldest, number)
        round = Round(number, 10_000 * number, SYMBOLS, online=(0,))
        self._driver.open_round(round, BLOCK_SLOTS)
        played = self._driver.play(SYMBOLS)
        return [
            (
                {name: signal.tobytes() for name, signal in block.signals.items()},
                copy.deepcopy((block.firings, block.reports)),
            )
            for block in itertools.islice(played, blocks)
        ]


@pytest.mark.parametrize(
    "name",
    [
        *("one-plant", "hold-hold", "evolve-predict", "trips-hold", "channel-rayleigh-doppler"),
        *("faults-together", "faults-coded-uniform", "states-faults-hold"),
        *("loops-hold", "filters-reset", "filters-evolve", "functions-hold"),
        *("slots-weighted-hold", "urgency-hold"),
    ],
)
def test_a_round_gives_the_same_after_it_and_its_successor_were_given_up(name):
    undisturbed, disturbed = Process(SCENARIOS[name]), Process(SCENARIOS[name])
    for number in range(ROUNDS):
        disturbed.play(number, oldest=number, blocks=1)
        disturbed.play(number, oldest=number)
        disturbed.play(number + 1, oldest=number, blocks=2)  # as on shm, which runs ahead
        assert disturbed.play(number, oldest=number) == undisturbed.play(number, oldest=number)
