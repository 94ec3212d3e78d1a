"""What a process for each instance of an FMU costs, beside FMPy in the same process.

It builds the tests' FMU, which needs a C compiler. That model does next to nothing in a step, so
these are the worst ratios that any FMU can have.
"""

import os
import sys
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import fmpy
import psutil
from measuring import CORES, ONE_CORE, medians, show

from wncs.emulator import Scenario, run
from wncs.emulator.plugins.fmu.instance import FmuInstance
from wncs.emulator.scenario import resolve

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fmu.building import build

STEPS, STEP_S = 10_000, 0.01
MANY = 50


def scenario(path):
    """The default 20 rounds of 500 symbols. With a model, the design simulates nothing."""
    plant = {"fmu": str(path), "inputs": ["inflow"], "outputs": ["upper"], "a": 0.98, "b": 0.01}
    keys = {"rounds": 20, "symbols": STEPS // 20, "sample_time": f"{STEP_S} s"}
    return Scenario(run=keys, plants=[plant])


def instance(path):
    return FmuInstance(resolve(scenario(path)).plants[0].fmu, "tank")


def timed_us(function, count):
    began_s = time.perf_counter()
    for number in range(count):
        function(number)
    return 1e6 * (time.perf_counter() - began_s) / count


def fmpy_step_us(path, version):
    with tempfile.TemporaryDirectory() as folder:
        fmpy.extract(path, folder)
        model = fmpy.instantiate_fmu(folder, fmpy.read_model_description(folder, validate=False))
        if version == 2:
            model.setupExperiment()
        model.enterInitializationMode()
        model.exitInitializationMode()
        kind = "Real" if version == 2 else "Float64"
        put, get = getattr(model, f"set{kind}"), getattr(model, f"get{kind}")

        def step(number):
            put([0], [1.0])
            model.doStep(number * STEP_S, STEP_S)
            get([2])

        return timed_us(step, STEPS)


def step_us(path):
    with closing(instance(path)) as model:
        model.reset()
        return timed_us(lambda _: model.step([1.0]), STEPS)


def whole_run_us(path):
    return timed_us(lambda _: run(scenario(path), engine="local"), 1) / STEPS


def show_starts(path):
    models = [instance(path) for _ in range(MANY)]
    show("the start of an instance", timed_us(lambda at: models[at].reset(), MANY) / 1000, "ms")
    show("a reset", timed_us(lambda at: models[at].reset(), MANY) / 1000, "ms")
    sizes = [child.memory_full_info().pss for child in psutil.Process().children()]
    show(f"the memory of each of {MANY} instances", sum(sizes) / MANY / 1e6, "MB", "proportional")
    for model in models:
        model.close()


def main():
    with tempfile.TemporaryDirectory() as folder:
        for version, cores in ((2, CORES), (3, CORES), (2, ONE_CORE)):
            os.sched_setaffinity(0, cores)
            path = build(Path(folder, f"lags-{version}.fmu"), version)
            whole_run_us(path)
            measures = {
                "FMPy's own step": partial(fmpy_step_us, path, version),
                "a step": partial(step_us, path),
                "a sample of a whole run": partial(whole_run_us, path),
            }
            figures = medians(measures)
            for name, us in figures.items():
                ratio = us / figures["FMPy's own step"]
                note = f"{ratio:.1f} × FMPy" + ", at most 5" * (name == "a step")
                show(f"FMI {version}, {len(cores)} core(s): {name}", us, "µs", note)
        show_starts(path)


if __name__ == "__main__":
    main()
