"""Users' own functions: plant dynamics, controllers, control laws and selection policies.

A plug-in is any function with the right arguments. These names are for annotating one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wncs.emulator.plugins.interfaces import (
        Candidate,
        Control,
        ControlLaw,
        Dynamics,
        Scheduler,
        SelectionPolicy,
    )

__all__ = ["Candidate", "Control", "ControlLaw", "Dynamics", "Scheduler", "SelectionPolicy"]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wncs.emulator.plugins import interfaces  # only the controller's node needs the designs

    return getattr(interfaces, name)
