"""The Python functions that run a scenario and design for one."""

import importlib


def __getattr__(name: str) -> object:
    """Pickles of release 1.0.0 name `run` and `run_async` as members of this module."""
    if name not in ("run", "run_async"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.runs"), name)
