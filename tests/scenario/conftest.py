import pytest

from wncs.emulator.scenario import Scenario, load_scenario
from wncs.emulator.support.errors import InputError


@pytest.fixture
def from_file(tmp_path):
    """Load text or bytes as a scenario file."""

    def load(content, *assignments):
        path = tmp_path / "cell.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path, assignments)

    return load


@pytest.fixture
def refusal():
    """The message with which these tables are refused. There is one plant, arm, by default."""

    def message(**tables):
        with pytest.raises(InputError) as caught:
            Scenario(**{"plants": [{"name": "arm"}]} | tables)
        return str(caught.value)

    return message
