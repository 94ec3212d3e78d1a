import contextlib
import csv
import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from wncs.emulator.cli import main
from wncs.emulator.studies.paper import (
    coding,
    dynamics,
    experiment,
    figures,
    selection,
    theorems,
    two_plants,
)
from wncs.emulator.studies.paper.experiment import columns
from wncs.emulator.studies.paper.two_plants import FAST, SLOW
from wncs.emulator.support.errors import RunError
from wncs.emulator.terminal.console import progress_bar


def test_the_running_cost_follows_its_curve_down_to_the_long_term_cost(monkeypatch):
    monkeypatch.setattr(dynamics, "ROUNDS", 200)
    column = columns(dynamics.measure(0.9))
    assert column("state")[0] == 5.0
    assert column("running_cost")[1:] == pytest.approx(column("predicted_running_cost")[1:], 0.04)
    long_term = (0.1 + 150**2 * 1e-7) / 0.19
    assert column("long_term_cost")[0] == pytest.approx(long_term)
    transient = (25 - long_term) * 0.81 / 0.19 / 1000
    assert column("predicted_running_cost")[-1] == pytest.approx(long_term + transient)


@pytest.mark.parametrize(
    ("scheme", "power_dbm", "cost"),
    [("coding-free", 3, 0.401907), ("bch(7,4)/256qam", 30, 0.1), ("bch(7,4)/16qam", 30, 0.578)],
)
def test_schemes_reach_their_known_costs(scheme, power_dbm, cost):
    row = coding.measure(scheme, power_dbm)
    assert row["stable"]
    assert row["cost"] == pytest.approx(cost, abs=row["cost_high"] - row["cost_low"])


def test_two_plants_share_power_as_the_model_says():
    assert (SLOW.edge_dbm, FAST.edge_dbm) == pytest.approx((1.94, 9.33), abs=0.005)
    column = columns(SLOW.measure(10))
    assert column("power_w") == pytest.approx([6.875e-3, 3.125e-3], rel=0.015)
    assert column("cost").sum() == pytest.approx(0.26, rel=0.01)
    assert [row["plant"] for row in SLOW.measure(1)] == ["plant-2"]
    assert all(row["heavy_tails"] and row["cost_low"] is None for row in FAST.measure(20))


def test_channel_draws_and_runs_select_the_known_number(monkeypatch):
    monkeypatch.setattr(selection, "DRAWS", 30_000)
    drawn = {row["limit_dbm"]: row["selected"] for row in selection.draw_channels(6)}
    assert [drawn[0], drawn[10], drawn[20]] == pytest.approx([3.65, 5.82, 5.99], abs=0.03)
    (row,) = selection.measure(6, 0)
    assert row["selected"] == pytest.approx(3.65, abs=row["selected_high"] - row["selected_low"])


@pytest.mark.parametrize("power_dbm", [2.2, 2.5, 10])
def test_the_printed_allocation_is_that_of_the_paper(power_dbm):
    h = np.array([0.01, 0.02])

    def shares(multiplier):
        return np.maximum(math.sqrt(1.5 / multiplier) / h + 0.5 / h**2, 1.25 / h**2)

    root = brentq(
        lambda m: shares(m).sum() - experiment.watts(power_dbm) / 1e-7, 1e-12, 1, xtol=1e-20
    )
    assert theorems.printed_powers_w(SLOW, power_dbm) == pytest.approx(1e-7 * shares(root))


def test_the_printed_allocations_cost_more_in_theory_and_in_a_run():
    assert theorems.printed_cost(SLOW, 2) == math.inf
    assert theorems.printed_cost(FAST, 10) == pytest.approx(8.606, abs=1e-3)
    rows = theorems.allocation("theorem 2", SLOW, (2.5,))
    assert columns(rows, source="measured")("value") == pytest.approx([12.42, 2.546], rel=0.02)
    optimum = columns(rows, source="theory", version="corrected")("value")
    assert (np.diff(optimum) < 0).all()


@pytest.mark.slow
def test_each_picture_comes_with_its_table_and_replaces_nothing_unasked(
    tmp_path, monkeypatch, capsys
):
    def in_this_process(function, tasks, workers):
        return contextlib.nullcontext((task, function(task), None) for task in tasks)

    monkeypatch.setattr(figures, "run_tasks", in_this_process)
    for module, rounds in ((dynamics, 2), (coding, 1), (two_plants, 1), (selection, 2)):
        monkeypatch.setattr(module, "ROUNDS", rounds)
    monkeypatch.setattr(selection, "DRAWS", 100)
    (tmp_path / "selected.csv").write_text("mine")
    assert main(["paper", "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "selected.csv").read_text() == "mine"

    assert main(["paper", "--out", str(tmp_path), "--overwrite"]) == 0
    pictures = list(tmp_path.glob("*.png"))
    assert len(pictures) == 8
    for picture in pictures:
        assert picture.read_bytes().startswith(b"\x89PNG")
        with picture.with_suffix(".csv").open() as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert len(cells) > 40
        assert cells.isdisjoint({"nan", "inf", "None"})


def test_a_failed_run_is_named_and_leaves_no_files(tmp_path):
    broken = SimpleNamespace(jobs=lambda: [partial(divmod, 1, 0)])
    with pytest.raises(RunError, match=r"broken\.png failed: ZeroDivisionError"):
        figures.redraw(tmp_path, False, {"broken": broken}, progress_bar)
    assert not any(tmp_path.iterdir())
