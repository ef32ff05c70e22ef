"""How well a fit at 298.5 K predicts 310 K, on the simulated rig.

The paper's study is measured and fitted. Then three glycerol mixtures are measured at 310 K.

    python -m benchmarks.temperature
"""

import warnings

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.signal import Signal
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Sample

WARM_K = 310.0


def error_percent(result: Fit, measured: Signal, temperature_k: float) -> float:
    predicted = result.predict(measured.viscosity_pa_s, measured.drive, temperature_k)
    values = with_harmonics(measured, predicted.harmonics).values
    return float(100 * np.linalg.norm(predicted.values - values) / np.linalg.norm(values))


def main() -> None:
    warnings.simplefilter("ignore", DataWarning)
    for tracer in ("perimag-like", "vivotrax-like"):
        protocol = paper_protocol(tracer)
        result = fit(measured_signals(protocol, quick_rig()), FitOptions(draws=0))
        alike = {"tracer": tracer, "iron_mg": protocol.samples[0].iron_mg, "temperature_k": WARM_K}
        samples = tuple(
            Sample(name=f"warm-{share}", glycerol_vol_percent=share, **alike) for share in (0, 35, 62)
        )
        warm = measured_signals(protocol.model_copy(update={"samples": samples}), quick_rig(seed=2))
        worst, ignoring = (
            max(error_percent(result, s, k) for s in warm) for k in (WARM_K, result.temperature_k)
        )
        print(
            f"{tracer}: worst relative L2 error {worst:.2f}%; with only the viscosity changed {ignoring:.1f}%"
        )


if __name__ == "__main__":
    main()
