"""Mistakes in other people's tables that would otherwise give a plausible fit."""

from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.dictionary import Grid
from mps_analysis.errors import InputError
from mps_analysis.particles import Particles
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    OFF_GRID,
    VISCOSITIES,
    changed,
    delayed,
    error,
    quick_fit,
    study,
    truth,
)
from tests.messages import names, naming, told

ONE_BETWEEN = Particles(20.4e-9, 63e-9, 5.5e3)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_refused(seed):
    with pytest.raises(InputError, match=naming("signal", "noise", "iron")):
        quick_fit(study(gains=[0] * 5, seed=seed))


def test_a_signal_near_the_noise_is_warned_of():
    size = np.sqrt(np.mean(np.abs([signal.values for signal in study()]) ** 2))
    assert told(quick_fit(study(noise=size / 1.5)).warnings, "noise", "averaging", kind="residual")
    assert not told(quick_fit(study(noise=size / 20)).warnings, kind="residual")


@pytest.mark.parametrize("transfer", ["free", "delay"])
def test_the_other_sign_of_the_exponent_is_named(transfer):
    signals = changed(study(particles=OFF_GRID, transfer=delayed), noise=None)
    mirrored = [replace(signal, values=signal.values.conj()) for signal in signals]
    assert told(quick_fit(mirrored, transfer=transfer).warnings[:1], "`imag`", kind="convention")
    assert not told(quick_fit(signals, transfer=transfer).warnings, kind="convention")


def test_noise_is_not_taken_for_the_other_sign():
    size = np.abs(study()[0].values[0])
    result = quick_fit(changed(study(noise=size / 20), noise=None))
    assert result.residual > 0.01
    assert not told(result.warnings, kind="convention")


def test_drives_named_by_their_measured_amplitude_get_a_hint():
    signals = [
        replace(s, drive=replace(s.drive, amplitude_t=0.01 + 1.5e-4 * VISCOSITIES.index(s.viscosity_pa_s)))
        for s in study(drives=DRIVES[:1])
    ]
    with pytest.raises(InputError, match="measured_amplitude_mt"):
        quick_fit(signals)


def test_a_high_residual_names_the_window_that_was_assumed():
    (text,) = told(quick_fit(study(), model="brown").warnings, kind="residual")
    assert names(text, "“window”", "steady")


def test_celsius_is_refused():
    with pytest.raises(InputError, match=naming("25 K", "°C")):
        quick_fit(study()).predict(1e-3, DRIVES[0], 25)


@pytest.mark.parametrize("particles", [OFF_GRID, ONE_BETWEEN])
def test_what_the_grid_misses_of_clean_data_is_not_taken_for_scatter(particles):
    fine = Grid(tuple(np.arange(14, 24) * 1e-9), GRID.coatings_m, tuple(np.arange(3, 9) * 1e3))
    result = quick_fit(changed(study(particles=particles, noise=1e-12), noise=None), grid=fine)
    assert result.viscosity_scatter < 0.005


def test_clean_data_at_one_drive_are_not_called_too_few():
    signals = study(VISCOSITIES[1:], DRIVES[:1], noise=1e-12, particles=OFF_GRID)
    result = quick_fit(changed(signals, noise=None), highest_harmonic=11)
    assert not result.is_underdetermined
    assert error(result.predict(5e-3, DRIVES[0]).values, truth(5e-3, DRIVES[0], OFF_GRID)[:5]) < 0.002
