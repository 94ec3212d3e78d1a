"""A control law and a selection policy, for plug-ins.toml."""

import itertools
import math

LARGEST_V = 0.1  # v² is the power sent, in watts

turn = itertools.count()
last_turn = {}


def soft_limit(x, k):
    """What to send for the state x: the designed k·x, bent so that it stays within LARGEST_V.

    Both arguments are arrays, with an entry for each state. This runs for every symbol.
    """
    return LARGEST_V * math.tanh(k[0] * x[0] / LARGEST_V)


def take_turns(candidates, budget_w):
    """The names of the plants to control, those that have waited longest first.

    This runs once a round, and may remember earlier rounds.
    """
    chosen = []
    for candidate in sorted(candidates, key=lambda each: last_turn.get(each.name, -1)):
        if candidate.least_power_w < budget_w:
            budget_w -= candidate.least_power_w
            last_turn[candidate.name] = next(turn)
            chosen.append(candidate.name)
    return chosen
