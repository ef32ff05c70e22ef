from pathlib import Path

import platformdirs
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def no_home(monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("Could not determine home directory.")

    for name in ("user_cache_path", "user_data_dir"):
        monkeypatch.setattr(platformdirs, name, fail)
    for name in ("MPSCTL_CACHE_DIR", "MPSCTL_DATA_DIR"):
        monkeypatch.delenv(name)


def test_a_dry_run_needs_no_home_folder(cli):
    assert cli("measure", EXAMPLES / "loops.toml", "--rig", "simulated", "--dry-run").status == 0


def test_a_fit_goes_on_without_a_cache_and_a_build_says_what_to_set(cli, tmp_path):
    grid = ("--cores-nm", "16:28:6", "--coatings-nm", 20, "--anisotropies-kj-m3", 6, "--model", "brown")
    table = EXAMPLES / "harmonics.csv"
    fitted = cli("fit", table, "--transfer", "delay", "--draws", 0, "--out", tmp_path / "fit.h5", *grid)
    built = cli("dictionary", "build", "--frequency-hz", 1000, "--amplitude-mt", 10, *grid)
    assert (fitted.status, built.status) == (0, 2)
    assert "MPSCTL_CACHE_DIR" in fitted.err
    assert "MPSCTL_CACHE_DIR" in built.err
