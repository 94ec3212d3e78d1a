"""A run's settings as its folder keeps them, so that judging it runs none of its code."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import msgspec
import numpy as np

from wncs.emulator.results.stores import SCENARIO, SETTINGS
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.files import replace_file
from wncs.protocol.settings import ControllerSettings, Fmu, PlantSettings, Plugin, Settings

_Owner = TypeVar("_Owner", PlantSettings, ControllerSettings)


def write_settings(settings: Settings, folder: Path) -> None:
    """Of code only its name is kept, of measured gains their means, and nothing of the key."""
    gains = np.frombuffer(settings.channel.trace, "<f8").reshape(-1, len(settings.plants))
    kept = replace(
        settings,
        plants=tuple(map(_without_code, settings.plants)),
        controller=_without_code(settings.controller),
        channel=replace(settings.channel, trace=gains.mean(0).tobytes() if len(gains) else b""),
        header=replace(settings.header, key=b""),
    )
    replace_file(folder / SETTINGS, msgspec.json.encode(kept))


def _without_code(owner: _Owner) -> _Owner:
    names = {
        key: Plugin(code.name) if isinstance(code, Plugin) else replace(code, path="", archive=b"")
        for key, code in vars(owner).items()
        if isinstance(code, Plugin | Fmu)
    }
    return replace(owner, **names) if names else owner  # type: ignore[arg-type]


def read_settings(folder: Path) -> Settings | None:
    """An older folder has only its scenario, which is loaded if that runs no code."""
    from wncs.emulator.scenario import Scenario, resolve
    from wncs.emulator.scenario.files.document import names_code

    with contextlib.suppress(OSError, ValueError, RecursionError):
        return msgspec.json.decode((folder / SETTINGS).read_bytes(), type=Settings)
    with contextlib.suppress(InputError):
        if not names_code(folder / SCENARIO):
            return resolve(Scenario.load(folder / SCENARIO))
    return None
