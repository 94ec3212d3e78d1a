import gc

import pytest

# Imports and numba make millions of lasting objects, which the collector would scan over and over.
gc.set_threshold(50_000)


@pytest.fixture
def in_scratch_folder(tmp_path, monkeypatch):
    """For commands that write to the working folder, whatever the caller's shell has set."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("WNCS_KEY", raising=False)
    monkeypatch.delenv("FORCE_COLOR", raising=False)
