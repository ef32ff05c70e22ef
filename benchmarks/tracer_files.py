"""How closely an exported tracer file gives its fit's moment, mostly at drives that the export did not try.

python -m benchmarks.tracer_files FIT...
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import mpsctl
from mps_analysis.properties.tracer import Tracer
from mpsctl import Drive

DRIVES = Drive(1000, 0.01), Drive(400, 0.02), Drive(5e3, 0.003), Drive(25e3, 0.012), Drive(1e5, 0.025)
VISCOSITIES_PA_S = 0.89e-3, 5e-3, 30e-3, np.inf


def moments(fit: mpsctl.Fit) -> np.ndarray:
    """(conditions, harmonics), over the saturation moment."""
    tracer = Tracer.of(fit)
    rows = [tracer.harmonics(*each, fit.temperature_k) for each in product(DRIVES, VISCOSITIES_PA_S)]
    return np.array([harmonics * values[0] for harmonics, values in rows]) / tracer.saturation[0]


def main() -> None:
    for path in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            exported = mpsctl.load_fit(mpsctl.export(path, Path(folder) / "tracer.toml")[0])
        own, found = moments(mpsctl.load_fit(path)), moments(exported)
        overtones = np.linalg.norm((found - own)[:, 1:], axis=1) / np.linalg.norm(own[:, 1:], axis=1)
        losses = np.abs(found[:, 0].real / own[:, 0].real - 1)
        print(
            f"{Path(path).name}: overtones {np.median(overtones):.2%} "
            f"(worst {overtones.max():.2%}), loss {np.median(losses):.2%} (worst {losses.max():.2%})"
        )


if __name__ == "__main__":
    main()
