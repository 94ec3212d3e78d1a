"""Every kind of fault. Each is a subclass of `Fault`, listed in the KINDS of its own file."""

from __future__ import annotations

from wncs.channel.faults import attacks, link_errors, node_failures, radio_conditions
from wncs.channel.faults.draws import Firings, Mask
from wncs.channel.faults.fault import Fault
from wncs.channel.faults.targets import Node, Target
from wncs.protocol.settings import Settings

__all__ = ["KINDS", "Fault", "Firings", "Mask", "Node", "Target", "faults_of", "kind_named"]

# A campaign draws from this order, so changing it changes the schedules of every seed.
KINDS: dict[str, type[Fault]] = {
    kind.kind: kind
    for kind in (*link_errors.KINDS, *radio_conditions.KINDS, *attacks.KINDS, *node_failures.KINDS)
}


def kind_named(name: str) -> type[Fault]:
    """The class of a kind of fault, such as `kind_named("drop")`; ValueError if there is none."""
    if name not in KINDS:
        raise ValueError(f"no kind of fault is called {name!r}; the kinds are {', '.join(KINDS)}")
    return KINDS[name]


def faults_of(settings: Settings) -> list[Fault]:
    """The faults of `settings` in their order, for its plants, which may be just one node's."""
    return [kind_named(fault.kind)(settings, fault) for fault in settings.faults]
