import pytest

from wncs.emulator import run


@pytest.fixture
def simulate():
    """Run plants named p0, p1, ... for long enough that a light-tailed cost is within 1%."""

    def simulate(*plants, rounds=4, symbols=50_000, between_rounds="reset", **tables):
        scenario = {
            "run": {"rounds": rounds, "symbols": symbols, "between_rounds": between_rounds},
            "header": {"link": "ideal"},
            "plants": [{"name": f"p{index}"} | plant for index, plant in enumerate(plants)],
        }
        return run(scenario | tables, engine="local")

    return simulate
