import importlib
import pickle

import pytest

import wncs.emulator
from wncs.emulator import plugins
from wncs.emulator.api import designs
from wncs.emulator.results import result, stores
from wncs.emulator.studies.result import SweepResult

# The `__module__` that each public class and function had in release 1.0.0.
RELEASED_PATHS = {
    "wncs.emulator.errors": [
        wncs.emulator.WncsError,
        wncs.emulator.InputError,
        wncs.emulator.RunError,
    ],
    "wncs.emulator.api": [wncs.emulator.run, wncs.emulator.run_async],
    "wncs.emulator.designing": [wncs.emulator.design, designs.Design, designs.PlantDesign],
    "wncs.emulator.recording.result": [result.RunResult, result.PlantTrace, result.load_run],
    "wncs.emulator.recording.stores": [stores.MemoryStore, stores.FolderStore],
    "wncs.emulator.scenario.model": [wncs.emulator.Scenario],
    "wncs.emulator.studies.sweeping": [wncs.emulator.sweep],
    "wncs.emulator.studies.result": [SweepResult],
    "wncs.emulator.plugins.interfaces": [
        plugins.Dynamics,
        plugins.ControlLaw,
        plugins.SelectionPolicy,
    ],
    "wncs.controller.design.selection": [plugins.Candidate],
}


@pytest.mark.parametrize("module", RELEASED_PATHS)
def test_a_pickle_of_the_first_release_finds_each_public_name(module):
    for value in RELEASED_PATHS[module]:
        assert pickle.loads(f"c{module}\n{value.__name__}\n.".encode()) is value


def test_an_unknown_module_is_still_an_import_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("wncs.emulator.recording.nothing")
