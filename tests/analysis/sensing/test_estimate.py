import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.drive import THIRD, Drive
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measurements.signal_sets import with_harmonics
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_analysis.sensing.unknowns import estimate_sample
from tests.analysis.fitting.synthetic import (
    HARMONICS,
    OFF_GRID,
    band_pass,
    changed,
    delayed,
    quick_fit,
    study,
)
from tests.analysis.sensing.vials import FITTED_DRIVES, NOISE, PHYSICS, vial


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def says(found, words):
    return any(words in text for text in found.warnings)


@pytest.mark.parametrize("amount", [0.5, 2])
@pytest.mark.parametrize("viscosity", [1e-3, 2.2e-3, 5e-3, 14e-3])
def test_viscosity_and_iron_are_found(fitted, viscosity, amount):
    found = estimate_sample([fitted], vial(viscosity, amount))
    assert (found.status, found.warnings) == ("ok", ())
    assert found.viscosity_pa_s == pytest.approx(viscosity, rel=0.02)
    assert found.iron_kg == pytest.approx(amount * 2e-7, rel=0.005)


def test_intervals_cover_the_truth_and_are_no_wider_than_they_need_be(fitted):
    found = [estimate_sample([fitted], vial(5e-3, 0.05, seed=seed)) for seed in range(100)]
    assert 88 <= sum(holds(each.viscosity_interval_pa_s, 5e-3) for each in found) < 100
    assert sum(holds(each.amount_interval, 0.05) for each in found) >= 88


def test_what_the_label_states_is_not_used(fitted):
    honest = estimate_sample([fitted], vial(5e-3))
    lying = estimate_sample(
        [fitted], changed(vial(5e-3), viscosity_pa_s=1e-3, glycerol_vol_percent=5, iron_kg=1)
    )
    assert (lying.viscosity_pa_s, lying.iron_kg) == (honest.viscosity_pa_s, honest.iron_kg)


def test_some_drives_and_harmonics_are_enough_but_one_harmonic_is_not(fitted):
    (signal,) = vial(5e-3, drives=FITTED_DRIVES[:1])
    found = estimate_sample([fitted], [with_harmonics(signal, [3, 5, 9])])
    assert holds(found.viscosity_interval_pa_s, 5e-3)
    assert estimate_sample([fitted], [with_harmonics(signal, [3])]).status == "unusable"


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ({"temperature_k": 25}, "25 K"),
        ({"unit": "A m²"}, "A m²"),
        ({"measured_amplitude_t": 1}, "nominal"),
    ],
)
def test_a_sample_that_cannot_be_judged_says_why(fitted, label, words):
    found = estimate_sample([fitted], changed(vial(5e-3), **label))
    assert (found.status, says(found, words)) == ("unusable", True)


def test_a_sample_without_noise_takes_that_of_the_fit(fitted):
    with_noise, without = (estimate_sample([fitted], changed(vial(5e-3), **c)) for c in ({}, {"noise": None}))
    assert without.viscosity_interval_pa_s == pytest.approx(with_noise.viscosity_interval_pa_s)


def test_chance_in_the_stated_noise_does_not_move_the_estimate_but_a_noisy_harmonic_is_ignored(fitted):
    (signal,) = vial(5e-3, drives=FITTED_DRIVES[:1])
    plain = estimate_sample([fitted], [signal])
    chance = replace(signal, noise=signal.noise * np.array([1.2, 0.8, 1, 1.1, 0.9, 1, 1]))
    assert estimate_sample([fitted], [chance]).viscosity_pa_s == pytest.approx(plain.viscosity_pa_s, rel=1e-7)
    hum = 0.05 * (signal.harmonics == 7)
    humming = estimate_sample(
        [fitted], [replace(signal, values=signal.values + hum, noise=signal.noise + hum)]
    )
    assert (humming.status, humming.viscosity_pa_s) == ("ok", pytest.approx(plain.viscosity_pa_s, rel=0.01))


@pytest.mark.parametrize("seed", range(5))
def test_an_empty_chamber_gets_no_number(fitted, seed):
    found = estimate_sample([fitted], vial(5e-3, 0, seed=seed))
    assert (found.status, found.viscosity_pa_s, found.amount) == ("no signal", None, None)


def test_a_signal_of_zeros_is_an_empty_chamber(fitted):
    assert (
        estimate_sample([fitted], [replace(s, values=0 * s.values) for s in vial(5e-3)]).status == "no signal"
    )


@pytest.mark.parametrize("stranger", [{"particles": Particles(22e-9, 45e-9, 8e3)}, {"amount": -1}])
def test_another_tracer_or_a_reversed_coil_gets_no_number(fitted, stranger):
    found = estimate_sample([fitted], vial(3e-3, **stranger))
    assert (found.status, found.viscosity_pa_s, found.amount) == ("mismatch", None, None)
    assert says(found, "sign inverted") == ("amount" in stranger)


def test_another_scale_keeps_the_viscosity_but_questions_the_unit(fitted):
    found = estimate_sample([fitted], vial(5e-3, 1e3, noise=1e3 * NOISE))
    assert found.viscosity_pa_s == pytest.approx(5e-3, rel=0.02)
    assert says(found, "same unit") and found.iron_kg is None


def test_an_underdetermined_fit_gives_no_confident_number(fitted):
    assert estimate_sample([replace(fitted, is_underdetermined=True)], vial(5e-3)).status == "uncertain"


def test_samples_outside_the_fitted_range_are_flagged(fitted):
    thick = estimate_sample([fitted], vial(25e-3))
    assert thick.status == "extrapolated"
    assert says(thick, "0.89 to 15 mPa s")
    assert thick.viscosity_pa_s == pytest.approx(25e-3, rel=0.1)
    assert estimate_sample([fitted], vial(np.inf)).viscosity_pa_s is None


def test_a_faint_sample_is_uncertain(fitted):
    found = estimate_sample([fitted], vial(5e-3, 1e-3))
    assert found.status == "uncertain"
    assert says(found, "too weak")


def test_the_measured_amplitude_is_used(fitted):
    played = [replace(drive, amplitude_t=1.024 * drive.amplitude_t) for drive in FITTED_DRIVES[:2]]
    unaware = [replace(s, drive=d) for s, d in zip(vial(5e-3, drives=played), FITTED_DRIVES, strict=False)]
    aware = [replace(s, measured_amplitude_t=d.amplitude_t) for s, d in zip(unaware, played, strict=True)]
    found = estimate_sample([fitted], aware)
    assert found.viscosity_pa_s == pytest.approx(5e-3, rel=0.01)
    assert found.residual < estimate_sample([fitted], unaware).residual / 4


def test_another_window_is_modelled(fitted):
    drive = FITTED_DRIVES[2]
    (steady,) = vial(14e-3, drives=[drive])
    reduced = solve(OFF_GRID, 14e-3, drive, THIRD, 298.5, HARMONICS[1:]) @ OFF_GRID.core_volume_m3
    third = replace(steady, values=band_pass(HARMONICS[1:] * 3000) * reduced * 2 * np.pi * 3000 * 1e19)
    aware, unaware = (estimate_sample([fitted], [replace(third, window=window)]) for window in (THIRD, None))
    assert holds(aware.viscosity_interval_pa_s, 14e-3)
    assert aware.residual < unaware.residual / 2


def test_temperature_alone_stated_or_with_the_viscosity(fitted):
    viscosity = glycerol_viscosity_pa_s(45, 309)
    warm = vial(viscosity, 0.7, FITTED_DRIVES[1:3], kelvin=309)
    assert estimate_sample([fitted], warm).status == "mismatch"
    assert estimate_sample([fitted], warm, "temperature").status == "unusable"
    for label in ({"glycerol_vol_percent": 45, "temperature_k": 280}, {"viscosity_pa_s": viscosity}):
        alone = estimate_sample([fitted], changed(warm, **label), "temperature")
        assert (alone.temperature_k, alone.viscosity_pa_s) == (pytest.approx(309, abs=0.5), None)
    both, stated = (
        estimate_sample([fitted], warm, "both"),
        estimate_sample([fitted], changed(warm, temperature_k=309)),
    )
    assert both.temperature_k == pytest.approx(309, abs=0.5)
    for found in (both, stated):
        assert found.viscosity_pa_s == pytest.approx(viscosity, rel=0.02)
        assert says(found, "Ms")


def test_data_that_cannot_separate_both_say_so(fitted):
    (signal,) = vial(5e-3, 0.01, FITTED_DRIVES[:1])
    found = estimate_sample([fitted], [with_harmonics(signal, [3, 5])], "both")
    assert found.status == "uncertain"
    assert says(found, "cannot separate")


def test_a_free_transfer_is_carried_to_a_new_drive(fitted):
    found = estimate_sample([fitted], vial(5e-3, drives=[Drive(2000, 0.012)]))
    assert holds(found.viscosity_interval_pa_s, 5e-3)
    assert found.viscosity_pa_s == pytest.approx(5e-3, rel=0.05)
    assert says(found, "smooth")


def test_new_drives_are_left_out_beside_measured_ones_or_beyond_the_band(fitted):
    found = estimate_sample([fitted], vial(5e-3, drives=[FITTED_DRIVES[0], Drive(2000, 0.012)]))
    assert found.drives == FITTED_DRIVES[:1]
    assert says(found, "Left out")
    too_fast = estimate_sample([fitted], [replace(vial(5e-3)[0], drive=Drive(20e3, 0.01))])
    assert too_fast.status == "unusable"
    assert says(too_fast, "known from 3000 to 45000 Hz")


def test_a_constrained_transfer_serves_any_drive_and_the_fit_is_not_kept_alive():
    fitted = quick_fit(study(noise=NOISE, transfer=delayed, **PHYSICS), transfer="delay")
    found = estimate_sample([fitted], vial(5e-3, drives=[Drive(500, 0.012)], transfer=delayed))
    assert (found.status, found.viscosity_pa_s) == ("extrapolated", pytest.approx(5e-3, rel=0.05))
    assert says(found, "without draws")
    alive = weakref.ref(fitted)
    del fitted
    gc.collect()
    assert alive() is None
