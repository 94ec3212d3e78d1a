"""Exports carry every input, output and reference."""

import csv

import numpy as np
import pytest
from loop_examples import REACTOR, SERVO, ran_loops
from scipy.io import loadmat

from wncs.emulator.cli import main
from wncs.emulator.exports import csv_trace

STEPS = [["0 us", [1, 0]], ["120 us", [2, -1]], ["1.3 ms", [0, 3]]]
PLANTS = [
    {"name": "plain", "a": 0.5},
    REACTOR | {"reference": STEPS, "input_limit": [[5], [0, np.inf]], "sample_time": "8 us"},
    {"name": "level", "a": 0.5, "reference": 4},
    SERVO,
]


@pytest.mark.parametrize("between", ["reset", "evolve"])
def test_every_column_is_the_plants_own(tmp_path, monkeypatch, between):
    monkeypatch.setattr(csv_trace, "_BLOCK_ROWS", 100)
    run_keys = {"symbols": 40, "sample_time": "4 us", "between_rounds": between}
    result = ran_loops(*PLANTS, out=tmp_path / "run", **run_keys)
    files = ["--csv", str(tmp_path / "a.csv"), "--mat", str(tmp_path / "a.mat")]
    assert main(["export", str(result.folder), *files]) == 0
    with (tmp_path / "a.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert ",".join(rows[0]) == (
        "round,symbol,plant,mode,x,v,r,u,x2,x3,x4,v2,r2,u2,y,y2,reference,reference2,"
        "status,late_discarded"
    )
    references = []
    for name in result.plant_names:
        own = [row for row in rows if row["plant"] == name]
        signals = {signal: getattr(result.trace(name), signal) for signal in "xvruy"}
        signals["reference"] = None
        if name != "plain":
            signals["reference"] = np.array([result.reference(name, each) for each in range(3)])
            references.append(signals["reference"])
        for signal, values in signals.items():
            heads = [head for head in rows[0] if head.rstrip("234") == signal]
            cells = [float(row[head]) for row in own for head in heads if row[head]]
            assert cells == ([] if values is None else values.ravel().tolist())

    mat = loadmat(tmp_path / "a.mat", simplify_cells=True)
    np.testing.assert_array_equal(mat["reference"], np.concatenate(references, axis=2))
    for signal in "uy":
        np.testing.assert_array_equal(mat[signal], result.signal(signal))
    counts = [mat[name].tolist() for name in ("inputs", "outputs", "references")]
    assert counts == [[1, 2, 1, 1], [0, 2, 0, 1], [0, 2, 1, 1]]
    assert mat["input_limit"][:3].tolist() == [[-np.inf, np.inf], [-5, 5], [0, np.inf]]
    assert mat["plant_sample_time_s"].tolist() == [4e-6, 8e-6, 4e-6, 4e-6]
    assert mat["status_names"][7] == "between-samples"
