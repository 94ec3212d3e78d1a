"""What the report, the closing table and the exports say of a shared medium."""

import csv
from types import SimpleNamespace

import pytest
from report.pages import Opening, ran

from wncs.emulator.cli import main
from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.chart_data import chart_data
from wncs.emulator.report.encodings import pack
from wncs.emulator.report.slot_charts import slot_series

ARMS = {"name": "arm", "count": 4, "a": 1.1}
TABLE = {"slots": 1}
GRANTS = TABLE | {"scheduler": "largest-error", "grant_loss": "20%"}


def test_a_symbol_with_no_slot_is_no_loss(tmp_path):
    lost = {"kind": "drop", "target": "payload", "rounds": 1, "symbols": "0-6"}
    result = ran(ARMS, rounds=3, controller=TABLE, faults=[lost])
    assert chart_data([Analysis(result)], None)["runs"][0]["network"]["missed"] == pack([0, 7, 0])
    page = Opening(tmp_path, result)
    assert page.headline == "All 4 plants held."
    assert "a slot in 25.00% of the symbols" in page.card("arm-1")
    assert "airtime" not in page.text


def test_a_start_away_from_rest_is_no_trouble_while_it_waits_for_a_slot(tmp_path):
    undisturbed = ARMS | {"disturbance_variance": 0, "initial_state": 1}
    result = ran(undisturbed, rounds=1, symbols=1000, controller=TABLE)
    assert Opening(tmp_path, result).headline == "All 4 plants held."


@pytest.mark.parametrize("trace", [True, False])
def test_a_long_run_keeps_the_count_of_each_stretch(trace, monkeypatch):
    monkeypatch.setattr("wncs.emulator.report.states.VALUES_IN_A_BLOCK", 14)
    run = Analysis(ran(ARMS, rounds=4, symbols=102, trace=trace, controller=TABLE))
    series = slot_series(run, [3, 0], 24)
    assert series == [{"step": 204, "served": pack([51, 51])}] * 2


def test_the_table_and_the_csv_show_the_slots_and_the_grants(tmp_path, capsys):
    result = ran(ARMS, out=tmp_path / "run", rounds=2, controller=GRANTS)
    assert main(["export", str(result.folder), "--csv", str(tmp_path / "run.csv")]) == 0
    with (tmp_path / "run.csv").open() as file:
        rows = [SimpleNamespace(**row) for row in csv.DictReader(file)]
    assert all((row.served == "1") == (float(row.v) != 0) for row in rows if float(row.x))
    assert [row.granted == "1" for row in rows] == [row.status == "applied" for row in rows]
    assert sum(row.served == "1" for row in rows) == 200 > sum(row.granted == "1" for row in rows)

    capsys.readouterr()
    scenario = str(result.folder / "scenario.toml")
    assert main(["run", scenario, "--engine", "local", "--out", str(tmp_path / "again")]) == 0
    lines = capsys.readouterr().out.splitlines()
    share = sum(row.served == "1" for row in rows if row.plant == "arm-2") / 200
    assert "served" in next(line for line in lines if line.startswith("plant "))
    assert f"{share:.2%}" in next(line for line in lines if line.startswith("arm-2 "))
    assert "take no airtime" in Opening(tmp_path, result).text
