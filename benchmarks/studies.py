"""Whole studies on a simulated rig, quick enough to run by the hundred, with the truth beside them.

The rig's noise is a density, so a tenth of its sample rate gives the same harmonics in a tenth of the time.
"""

import tempfile
from pathlib import Path

import numpy as np

from mps_analysis.arrays import ComplexArray
from mps_analysis.signal import Signal
from mps_hardware.rig import Rig
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.acquisition.acquire import acquire
from mpsctl.protocol import Protocol, Sample
from mpsctl.rigs.loading import load_rig
from mpsctl.rigs.simulated_vial import simulated_vial


def quick_rig(name: str = "simulated", seed: int = 1, sample_rate_hz: float = 200e3) -> Rig:
    return load_rig(name).changed(daq={"sample_rate_hz": sample_rate_hz}, simulation={"seed": seed})


def measured_signals(protocol: Protocol, rig: Rig) -> list[Signal]:
    """Through the whole acquisition and a real run file."""
    with tempfile.TemporaryDirectory() as folder:
        return acquire(protocol, rig, Path(folder) / "run.h5").signals()


def true_values(sample: Sample, rig: Rig, like: Signal, *, as_labelled: bool = False) -> ComplexArray:
    """The noise-free volts of `sample` at the drive, window and harmonics of `like`.

    They are those of the vial that the rig's seed gives it, or of one that is just as its label says.
    The amplifier's distortion, which moves the harmonics by up to 0.1%, is left out.
    """
    tidy = dict.fromkeys(("iron_scatter", "insertion_scatter", "temperature_scatter_k"), 0)
    simulation = rig.simulation.model_copy(update=tidy if as_labelled else {})
    vial = simulated_vial(sample, simulation, insertion=1)
    assert like.window is not None
    response = SimulatedRig(rig).true_receive_response(like.harmonics * like.drive.frequency_hz)
    return np.asarray(response * vial.moment_rate_harmonics(like.drive, like.window, like.harmonics))
