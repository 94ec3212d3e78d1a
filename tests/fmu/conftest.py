import itertools

import pytest
from fmu.building import build


@pytest.fixture
def build_fmu(tmp_path):
    numbers = itertools.count(1)
    return lambda *version, **options: build(
        tmp_path / f"lags-{next(numbers)}.fmu", *version, **options
    )
