"""`wncs export --csv` and `--mat`, read back by readers that are not ours."""

import csv
import errno
import io
import os
import shutil
import subprocess
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from wncs.emulator import run
from wncs.emulator.cli import main
from wncs.emulator.exports import csv_trace
from wncs.emulator.exports.spreadsheet import escape_formulas
from wncs.protocol.slot_codes import STATUS_NAMES

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

SHORT = {"rounds": 3, "symbols": 20}
NAMES = ['=HYPERLINK("x")', "腕, null],[", "far"]
MIXED = {
    "run": SHORT,
    "plants": [
        {"name": NAMES[0]},
        {"name": NAMES[1], "a": [[1.1, 0.1], [0.0, 0.9]], "b": [0.0, 1.0]},
        {"name": NAMES[2], "power_gain": 1e-9},
    ],
    "faults": [
        {"kind": "drop", "target": "header", "plant": NAMES[0], "rounds": 1},
        {"kind": "delay", "target": "payload", "plant": NAMES[1], "symbols": 5},
    ],
}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return run(MIXED, engine="local", out=tmp_path_factory.mktemp("mixed") / "run")


def export(result, *arguments):
    return main(["export", str(result.folder), *arguments])


def read_csv(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text(encoding="utf-8-sig"))))


@pytest.mark.parametrize("block_rows", [1, 22, 10_000])
def test_the_csv_holds_every_value_exactly(mixed, block_rows, monkeypatch):
    monkeypatch.setattr(csv_trace, "_BLOCK_ROWS", block_rows)
    assert export(mixed, "--csv", "t.csv") == 0
    rows = read_csv("t.csv")
    assert ",".join(rows[0]) == "round,symbol,plant,mode,x,v,r,u,x2,status,late_discarded"
    assert [row["plant"] for row in rows] == ["'" + NAMES[0], *NAMES[1:]] * 60
    for index, name in enumerate(NAMES):
        trace = mixed.trace(name)
        for row, at in zip(rows[index::3], np.ndindex(3, 20), strict=True):
            assert (int(row["round"]), int(row["symbol"])) == at
            assert row["mode"] == trace.mode[at[0]]
            assert [float(row[key]) for key in "vru"] == [trace.v[at], trace.r[at], trace.u[at]]
            assert [float(row[k]) for k in ("x", "x2") if row[k]] == list(np.ravel(trace.x[at]))
            assert row["status"] == STATUS_NAMES[trace.status[at] & 7]
            assert int(row["late_discarded"]) == trace.status[at] >> 3
    assert [row["mode"] for row in rows[::60]] == ["remote", "self-control", "remote"]
    assert any(row["late_discarded"] == "1" for row in rows)


def test_the_csv_obeys_the_plant_equation():
    quiet = {"a": 1.25, "disturbance_variance": 0.0, "initial_state": 2.0, "k": -0.1, "g": 700.0}
    scenario = {"run": SHORT, "controller": {"design": "manual"}, "plants": [quiet]}
    assert export(run(scenario, engine="local", out="r"), "--csv", "t.csv") == 0
    assert Path("t.csv").read_bytes().startswith(b"round,")
    x, v, r, u = (np.array([float(row[k]) for row in read_csv("t.csv")[:20]]) for k in "xvru")
    assert x[0] == 2.0
    assert np.array_equal(v, -0.1 * x)
    assert np.array_equal(u, 700.0 * r)
    assert np.array_equal(x[1:], 1.25 * x[:-1] + u[:-1])


def test_a_coded_run_has_quadrature_columns():
    scenario = {"run": SHORT, "controller": {"design": "coded"}, "plants": [{"name": "a"}]}
    result = run(scenario, engine="local", out="r")
    assert export(result, "--csv", "t.csv") == 0
    for key in ("v_quadrature", "r_quadrature"):
        values = [float(row[key]) for row in read_csv("t.csv")]
        assert any(values)
        assert values == getattr(result.trace("a"), key).ravel().tolist()


def test_floats_of_every_size_read_back_bit_for_bit():
    values = np.frombuffer(np.random.default_rng(1).bytes(80_000), np.float64)
    values = np.append(values[np.isfinite(values)], [0.0, -0.0, 5e-324])
    read = np.array([float(text) for text in csv_trace._comma_separated(values[:, None])])
    assert read.tobytes() == values.tobytes()


@pytest.mark.parametrize(
    ("name", "cell"),
    [("+1", "'+1"), ("-a", "'-a"), (" @a", "' @a"), ("a;=1", "a;'=1"), ("arm-1", "arm-1")],
)
def test_no_name_starts_a_formula(name, cell):
    assert escape_formulas(name) == cell


def test_the_mat_file_opens_with_scipy(mixed):
    assert export(mixed, "--mat", "t.mat") == 0
    mat = loadmat("t.mat", simplify_cells=True)
    assert list(mat["plants"]) == NAMES
    assert list(mat["states"]) == [1, 2, 1]
    assert (mat["digest"], mat["symbol_time_s"]) == (mixed.digest, 4e-6)
    assert np.array_equal(mat["x"][:, :, 1:3], mixed.trace(NAMES[1]).x)
    assert np.array_equal(mat["u"][:, :, 0], mixed.trace(NAMES[0]).u)
    assert list(mat["mode_names"][mat["mode"][:, 0]]) == ["remote", "self-control", "remote"]


@pytest.mark.parametrize("reader", ["scipy", "octave-cli"])
def test_the_mat_file_keeps_names_in_any_script(reader):
    names = ["Kühler-1", "Kühler-2", "冷却器", "𠮷-3"]
    plants = [{"name": name} for name in names]
    result = run({"run": SHORT, "plants": plants}, engine="local", out="run")
    assert export(result, "--mat", "t.mat") == 0
    if reader == "scipy":
        assert list(loadmat("t.mat", simplify_cells=True)["plants"]) == names
    elif shutil.which(reader):
        command = [reader, "--no-history", "--eval", "load t.mat; printf('%s ', plants{:})"]
        assert subprocess.check_output(command).decode().split() == names
    else:
        pytest.skip("Octave is not installed")


def test_a_file_is_replaced_only_when_asked(mixed, capsys):
    Path("t.csv").write_text("mine")
    assert export(mixed, "--mat", "t.mat", "--csv", "t.csv") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"t.csv": "mine"}
    assert export(mixed, "--csv", "t.csv", "--overwrite") == 0
    assert len(read_csv("t.csv")) == 180


@pytest.mark.parametrize(
    ("failure", "status"),
    [(OSError(errno.ENOSPC, "No space left on device"), 3), (KeyboardInterrupt(), 130)],
)
def test_a_failure_half_way_changes_nothing(mixed, failure, status, monkeypatch):
    def fail(*_):
        raise failure

    monkeypatch.setattr(csv_trace, "_comma_separated", fail)
    Path("t.csv").write_text("mine")
    assert export(mixed, "--mat", "t.mat", "--csv", "t.csv", "--overwrite") == status
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"t.csv": "mine"}


def test_a_named_pipe_is_written_to_and_not_replaced(mixed):
    os.mkfifo("pipe")
    rows = []
    reader = threading.Thread(target=lambda: rows.extend(read_csv("pipe")), daemon=True)
    reader.start()
    assert export(mixed, "--csv", "pipe") == 0
    reader.join()
    assert len(rows) == 180
    assert Path("pipe").is_fifo()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to write"),
        (["--csv", "."], "this is a folder"),
        (["--csv", "a", "--mat", "./a"], "two formats"),
        (["--csv", "{run}/events.jsonl", "--overwrite"], "the run's own record"),
        (["--mat", "t.mat", "--csv", "{run}/summary.json/a"], "the run's own record"),
        (["--csv", "t.csv", "--perfetto", "t.json"], "--engine zmq or shm"),
    ],
)
def test_refusals_write_nothing(mixed, arguments, message, capsys):
    assert export(mixed, *(word.format(run=mixed.folder) for word in arguments)) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_a_run_without_a_trace_says_how_to_get_one(capsys):
    result = run({"run": SHORT | {"trace": False}, "plants": [{}]}, engine="local", out="r")
    assert export(result, "--csv", "t.csv") == 2
    assert "run.trace=true" in capsys.readouterr().err
