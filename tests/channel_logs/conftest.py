import numpy as np
import pytest

from wncs.emulator.scenario import Scenario, resolve


@pytest.fixture
def scenario(tmp_path):
    """In a text, " / " is a line break."""

    def build(source, plants=1, rounds=2, **channel):
        if isinstance(source, str):
            text, source = source.replace(" / ", "\n") + "\n", tmp_path / "log.csv"
            source.write_text(text, encoding="utf-8")
        names = ["arm", "agv", "fan"][:plants] if isinstance(plants, int) else plants
        return Scenario(
            run={"rounds": rounds, "symbols": 20},
            channel={"fading": "trace", "trace": source, "trace_unit": "dB"} | channel,
            plants=[{"name": name} for name in names],
        )

    return build


@pytest.fixture
def plays(scenario):
    """Check the gains in dB, given as a list for each plant."""

    def check(source, *expected, plants=None, **channel):
        built = scenario(source, plants or len(expected), len(expected[0]), **channel)
        gains = np.frombuffer(resolve(built).channel.trace).reshape(-1, len(expected))
        np.testing.assert_allclose(10 * np.log10(gains.T), expected, atol=1e-9)
        return built

    return check
