import pytest

from tests.analysis.fitting.synthetic import changed, quick_fit, study
from tests.analysis.sensing.vials import FITTED_DRIVES, NOISE, PHYSICS


@pytest.fixture(scope="session")
def fitted():
    """Of particles off the grid, with a free H."""
    return quick_fit(changed(study(drives=FITTED_DRIVES, noise=NOISE, **PHYSICS), iron_kg=2e-7), draws=100)
