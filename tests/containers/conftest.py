import re

import pytest
from containers.sandbox import open_sandbox


@pytest.fixture(scope="session")
def sandbox():
    with open_sandbox() as opened:
        yield opened


@pytest.fixture
def project(sandbox, request):
    """A fresh clone."""
    yield sandbox.clone(re.sub("[^a-z]", "", request.node.name)[-26:])
    sandbox.clear()
