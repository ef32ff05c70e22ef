import pytest

from tests.app.storage.vials import copy_of, measure


@pytest.fixture(scope="session")
def sound_run(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("sound") / "run.h5")


@pytest.fixture
def run_path(sound_run, tmp_path):
    """A complete run that a test may spoil."""
    return copy_of(sound_run.path, tmp_path)
