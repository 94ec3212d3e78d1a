import pytest

from wncs.emulator.studies.paper import antennas, schedulers


@pytest.mark.parametrize(("curve", "cost"), [("round-robin", 2.235849), ("weighted", 0.909)])
def test_the_schedulers_figure_has_the_tabulated_costs(curve, cost, monkeypatch):
    monkeypatch.setattr(schedulers, "FIRST_DBM", 20)
    monkeypatch.setattr(schedulers, "LAST_DBM", 20)
    rows = schedulers.measure(curve)
    assert {row["source"] for row in rows} == {"predicted", "measured"}
    assert [row["cost"] for row in rows] == pytest.approx([cost, cost], rel=0.025)


def test_the_antennas_figure_counts_no_more_than_a_scheme_serves(monkeypatch):
    monkeypatch.setattr(antennas, "ROUNDS", 10)
    monkeypatch.setattr(antennas, "POWER_DBM", 60)
    schemes = ("mrt", "zero-forcing", "real-zero-forcing")
    served = [antennas.measure(scheme, 2)[0]["served"] for scheme in schemes]
    assert served == pytest.approx([8, 2, 4], abs=0.1)
