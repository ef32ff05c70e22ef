"""Unknown samples for the made-up studies."""

from mps_analysis.drive import Drive
from tests.analysis.fitting.synthetic import OFF_GRID, changed, study

FITTED_DRIVES = tuple(Drive(f, b) for f in (1000, 3000) for b in (0.010, 0.015))
PHYSICS = {"particles": OFF_GRID}
NOISE = 3e-4


def vial(viscosity, amount=1.0, drives=FITTED_DRIVES, seed=1, noise=NOISE, **physics):
    """It states no viscosity and no temperature."""
    signals = study([viscosity], drives, noise, seed, [amount], **PHYSICS | physics)
    return changed(signals, viscosity_pa_s=None, temperature_k=None)
