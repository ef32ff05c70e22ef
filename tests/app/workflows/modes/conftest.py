import pytest

from mps_analysis.dictionary import Grid
from mps_analysis.fitting import FitOptions
from mpsctl.protocol import load_protocol
from tests.conftest import ROOT


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@pytest.fixture(scope="session")
def example(examples):
    return lambda name: load_protocol(examples / f"{name}.toml")


@pytest.fixture(scope="session")
def coarse_options():
    """A small part of the paper's grid, around the simulated tracer and with none of its particles."""
    cores_m = tuple(nm * 1e-9 for nm in range(13, 27))
    return FitOptions(
        grid=Grid(cores_m, (20e-9, 30e-9, 35e-9, 40e-9, 55e-9), (6e3, 7e3, 8e3, 9e3, 10e3)), draws=40
    )
