"""Mistakes in other people's tables that would otherwise give a plausible fit."""

from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.errors import InputError
from tests.analysis.fitting.synthetic import DRIVES, OFF_GRID, VISCOSITIES, changed, delayed, quick_fit, study


def says(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_is_refused(seed):
    with pytest.raises(InputError, match="No signal stands out"):
        quick_fit(study(gains=[0] * 5, seed=seed))


def test_a_signal_near_the_noise_is_warned_of():
    size = np.sqrt(np.mean(np.abs([signal.values for signal in study()]) ** 2))
    assert says(quick_fit(study(noise=size / 1.5)), "much of these data is noise")
    assert not says(quick_fit(study(noise=size / 20)), "is noise")


@pytest.mark.parametrize("transfer", ["free", "delay"])
def test_the_other_sign_of_the_exponent_is_named(transfer):
    signals = changed(study(particles=OFF_GRID, transfer=delayed), noise=None)
    mirrored = [replace(signal, values=signal.values.conj()) for signal in signals]
    assert "negate `imag`" in quick_fit(mirrored, transfer=transfer).warnings[0]
    assert not says(quick_fit(signals, transfer=transfer), "negate")


def test_noise_is_not_taken_for_the_other_sign():
    size = np.abs(study()[0].values[0])
    result = quick_fit(changed(study(noise=size / 20), noise=None))
    assert result.residual > 0.01
    assert not says(result, "negate")


def test_drives_named_by_their_measured_amplitude_get_a_hint():
    signals = [
        replace(s, drive=replace(s.drive, amplitude_t=0.01 + 1e-5 * VISCOSITIES.index(s.viscosity_pa_s)))
        for s in study(drives=DRIVES[:1])
    ]
    with pytest.raises(InputError, match=r"count as two drives.*measured_amplitude_mt"):
        quick_fit(signals)


def test_a_high_residual_names_only_remedies_that_are_left():
    (text,) = [text for text in quick_fit(study(), model="brown").warnings if "times the noise" in text]
    assert "--window (steady here)" in text
    assert "freer" not in text


def test_celsius_is_refused():
    with pytest.raises(InputError, match="Is it °C"):
        quick_fit(study()).predict(1e-3, DRIVES[0], 25)
