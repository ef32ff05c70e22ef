"""Whole runs on the simulated rig `rough`, at 200 kS/s, against a clean one."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

from benchmarks.studies import measured_signals, quick_rig
from mps_analysis.errors import DataWarning
from mps_analysis.signal import Signal
from mps_hardware.errors import RigFault
from mpsctl.acquisition.acquire import acquire
from mpsctl.paper.protocol import paper_protocol
from mpsctl.protocol import Protocol

SEEDS = range(1, 11)
_QUIET = {"noise_nv_per_root_hz": 0.01}


def water(frequencies_hz: list[float], amplitudes_mt: list[float]) -> Protocol:
    drive = {"frequencies_hz": frequencies_hz, "amplitudes_mt": amplitudes_mt}
    return Protocol(drive=drive, samples=[{"name": "water"}])


def errors(signals: list[Signal], clean: list[Signal], harmonics: slice) -> np.ndarray:
    pairs = zip(signals, clean, strict=True)
    return np.abs([own.values[harmonics] / other.values[harmonics] - 1 for own, other in pairs])


def distortion() -> None:
    protocol, rig = water([250, 1000, 2000], [10, 15]), quick_rig().changed(simulation=_QUIET)
    clean, rig = measured_signals(protocol, rig), rig.changed(simulation={"amplifier_distortion": 0.01})
    for cancels in (True, False):
        signals = measured_signals(protocol, rig.changed(tolerances={"cancel_distortion": cancels}))
        left = max(signal.field_distortion for signal in signals)
        worst = errors(signals, clean, slice(1, 8)).max()
        print(
            f"Distortion alone, cancelled: {cancels}. Harmonics 3 to 15 are off by {worst:.2%}; {left:.3%} "
            "is left"
        )


def completions(name: str, protocol: Protocol) -> None:
    clean = measured_signals(protocol, quick_rig().changed(simulation=_QUIET))
    thirds, in_noise, times_s = [], [], []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            try:
                signals = acquire(protocol, quick_rig("rough", seed), Path(folder) / "run.h5").signals()
            except RigFault as fault:
                print(f"Seed {seed}: {fault}")
                continue
        thirds.append(errors(signals, clean, slice(1, 2))[:, 0])
        in_noise.append(thirds[-1] * [abs(signal.values[1]) / signal.noise[1] for signal in signals])
        times_s.append(signals[-1].time_s)
    print(
        f"{name}: {len(thirds)} of {len(SEEDS)} complete. The third harmonic is off by "
        f"{np.median(thirds):.2%} (worst {np.max(thirds):.2%}), which is "
        f"{np.sqrt(np.mean(np.square(in_noise))):.1f} times its "
        f"stated noise (rms). The last sample is at {np.median(times_s):.0f} s",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    distortion()
    completions("2 mT at 250 Hz", water([250], [2]))
    completions("The paper's study", paper_protocol())
