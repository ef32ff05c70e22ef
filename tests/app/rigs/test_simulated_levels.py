"""The shipped simulated rig, with the shipped tracer in it, has the paper's signal levels."""

import numpy as np
import pytest

from mps_hardware.bench import open_bench
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.protocol import Sample
from mpsctl.rigs.loading import load_rig
from mpsctl.rigs.simulated_vial import simulated_vial


def pulses_of_perimag(request, iron_mg, count):
    rig = load_rig("simulated")
    sample = Sample(name="water", tracer="perimag-like", viscosity_mpa_s=0.89, iron_mg=iron_mg)
    with open_bench(rig) as bench:
        bench.simulator.insert(simulated_vial(sample, rig.simulation))
        return list(bench.pulses(bench.tune(bench.plan(request, BurstShape())), count))


def test_the_stronger_tracer_has_an_snr_of_ten():
    pulses = pulses_of_perimag(FieldRequest.sine(250, 10e-3), 0.2227, 2)
    series_v = np.mean([pulse.coil_series_v()[:60] for pulse in pulses], axis=0)
    series_v[1] = 0
    peak_v = np.abs(np.fft.irfft(series_v, 8000, norm="forward")).max()
    noise_v = np.std(pulses[0].signal_v - pulses[1].signal_v) / np.sqrt(2) / pulses[0].receive.gain
    assert peak_v / noise_v == pytest.approx(10, rel=0.02)


def test_the_default_gain_leaves_room_for_double_iron_at_the_strongest_drive():
    (pulse,) = pulses_of_perimag(FieldRequest.sine(2000, 15e-3), 2 * 0.2227, 1)
    assert not pulse.signal_clipped
    assert 1 < pulse.signal_peak_v < 4
