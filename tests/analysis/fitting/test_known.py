"""Static curves, spectra, known sizes and temperature in the fit. All data are simulated by the solver or by
textbook formulas, which the fit does not use.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy
from scipy.constants import Boltzmann

import mpsctl
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import FitOptions, Known, fit, interval, size_distribution
from mps_analysis.fitting.sizes import saturation
from mps_analysis.magnetometry import StaticCurve, SusceptibilitySpectrum
from mps_analysis.models import solve
from mps_analysis.particles import Material
from mps_analysis.signal import Signal
from mpsctl.views.fitted import fits_view
from tests.analysis.fitting.synthetic import band_pass, error
from tests.analysis.fitting.test_population import SOFT, tracer
from tests.messages import told

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")

MS, KELVIN, IRON_KG = 270e3, 298.5, 0.2e-6
PARTICLES, NUMBERS = tracer(SOFT)
CORE_BY_NUMBER, CORE_BY_VOLUME, K = 19e-9, 19e-9 * np.exp(3 * 0.13**2), 6e3
Z_AVERAGE = (NUMBERS @ PARTICLES.hydro_m**6) / (NUMBERS @ PARTICLES.hydro_m**5)
DRIVES, HARMONICS = (Drive(500, 0.015), Drive(3000, 0.015)), np.arange(3, 16, 2)


def signal(viscosity_pa_s, drive, kelvin=KELVIN, k_share=1.0):
    particles = replace(PARTICLES, anisotropy_j_m3=PARTICLES.anisotropy_j_m3 * k_share)
    reduced = solve(particles, viscosity_pa_s, drive, STEADY, kelvin, HARMONICS, Material(MS))
    values = band_pass(HARMONICS * drive.frequency_hz) * (reduced @ (NUMBERS * particles.core_volume_m3))
    return Signal(
        drive=drive,
        harmonics=HARMONICS,
        values=values * drive.frequency_hz,
        noise=np.full(len(HARMONICS), 0.005),
        viscosity_pa_s=viscosity_pa_s,
        temperature_k=kelvin,
        sample=f"{viscosity_pa_s:g}",
        simulated=True,
    )


@cache
def harmonics():
    return [signal(viscosity, drive) for viscosity in (1e-3, 8e-3) for drive in DRIVES]


def static_curve(core_share=1.0, **labels):
    """Langevin's curve on a diamagnetic line, in magnetite with 3,743 kg of iron in each m³."""
    fields_t = np.geomspace(5e-4, 2, 30)
    fields_t = np.concatenate([-fields_t[::-1], fields_t])
    xi = np.outer(fields_t, MS * PARTICLES.core_volume_m3 * core_share**3 / (Boltzmann * KELVIN))
    saturated = MS * IRON_KG / 3743
    moments = saturated * (1 / np.tanh(xi) - 1 / xi) @ (NUMBERS * PARTICLES.core_volume_m3)
    return StaticCurve(fields_t=fields_t, moments=moments - 0.1 * saturated * fields_t, **labels)


def core(result, weighting="volume"):
    return size_distribution(result, "core", weighting)


def holds(ends, value):
    return ends[0] < value < ends[1]


@pytest.fixture(scope="module")
def alone():
    return fit(harmonics())


@pytest.fixture(scope="module")
def joint():
    return fit([*harmonics(), static_curve(iron_kg=IRON_KG)], FitOptions(known=Known(saturation_a_m=400e3)))


def test_an_assumed_ms_is_part_of_the_intervals(alone):
    assert alone.saturation_source == "assumed"
    assert core(alone).median == pytest.approx(CORE_BY_VOLUME * (MS / 360e3) ** (1 / 3), rel=0.07)
    # This Ms is 1.6 standard deviations low, so the true size lies at the interval's end.
    assert core(alone).interval[1] == pytest.approx(CORE_BY_VOLUME, rel=0.03)
    assert holds(size_distribution(alone, "anisotropy", "volume").interval, K)


def test_a_static_curve_with_a_mass_gives_ms_and_true_sizes(joint):
    assert saturation(joint).value == pytest.approx(MS, rel=0.02)
    assert core(joint).median == pytest.approx(CORE_BY_VOLUME, rel=0.02)
    assert core(joint, "number").median == pytest.approx(CORE_BY_NUMBER, rel=0.03)
    assert size_distribution(joint, "anisotropy", "volume").median == pytest.approx(K, rel=0.1)
    assert max(joint.residual, joint.static_curves[0].residual) < 0.003


def test_a_given_ms_that_the_curve_contradicts_is_reported_and_not_used(joint, tmp_path):
    mpsctl.save_fits(joint, tmp_path / "fit.h5")
    (data,) = fits_view(mpsctl.load_fits(tmp_path / "fit.h5")).data["fits"]
    (known,) = data["known"]
    assert (data["saturation_source"], data["verdict_kind"]) == ("measured", "known")
    assert (known["name"], known["given"], known["agrees"]) == ("saturation", 400, False)
    assert known["fitted"] == pytest.approx(270, rel=0.02)
    assert holds(data["saturation_interval"], 270)


@pytest.mark.parametrize(
    ("labels", "source", "ms"),
    [
        ({}, "assumed", 360e3),
        ({"mass_kg": IRON_KG / 0.724}, "measured", MS),
        ({"iron_kg": IRON_KG / 3}, "assumed", 360e3),
    ],
)
def test_a_static_curve_alone(labels, source, ms):
    result = fit([static_curve(**labels)])
    assert (result.saturation_source, saturation(result).value) == (source, pytest.approx(ms, rel=0.02))
    assert core(result).median == pytest.approx(CORE_BY_VOLUME * (MS / ms) ** (1 / 3), rel=0.02)
    assert result.unseen_sizes == ("hydro", "anisotropy")
    assert bool(told(result.warnings, kind="mass")) == ("iron_kg" in labels)


@pytest.mark.parametrize(("core_share", "source"), [(0.7, "measured"), (0.3, "assumed")])
def test_a_coating_in_a_samples_mass_gives_no_wrong_size(core_share, source, tmp_path):
    cores_m = 15e-9 * np.exp(0.2 * scipy.special.ndtri((np.arange(200) + 0.5) / 200))
    fields_t = np.sinh(np.linspace(-6, 6, 80)) / 100
    xi = np.outer(fields_t, 400e3 * np.pi / 6 * cores_m**3 / (Boltzmann * KELVIN))
    moments = core_share * 400e3 / 5170 * (1 / np.tanh(xi) - 1 / xi).mean(axis=1)
    curve = StaticCurve(fields_t=fields_t, moments=moments, unit="A m²/kg", mass_is_of_cores=False)
    mpsctl.save_fits(fit([curve]), tmp_path / "fit.h5")
    result = mpsctl.load_fit(tmp_path / "fit.h5")
    assert (result.saturation_source, result.static_curves[0].mass_is_of_cores) == (source, False)
    assert holds(saturation(result).interval, 400e3) and holds(core(result).interval, 15e-9)
    assert told(result.warnings, kind="least Ms" if source == "measured" else "sample mass")
    assert ("coating or a liquid" in mpsctl.methods_paragraph(result)) == (source == "measured")


def test_a_curve_that_ends_far_from_saturation_does_not_contradict_the_true_ms():
    cores_m = 7e-9 * np.exp(0.3 * scipy.special.ndtri((np.arange(200) + 0.5) / 200))
    fields_t = np.linspace(-0.2, 0.2, 80)
    xi = np.outer(fields_t, 300e3 * np.pi / 6 * cores_m**3 / (Boltzmann * KELVIN))
    moments = 300e3 / 5170 * (1 / np.tanh(xi) - 1 / xi).mean(axis=1)
    curve = StaticCurve(fields_t=fields_t, moments=moments, unit="A m²/kg")
    result = fit([curve], FitOptions(known=Known(saturation_a_m=300e3)))
    assert result.saturation_source == "given"
    assert holds(core(result).interval, 7e-9)


def test_the_solvers_error_joins_the_interval_of_a_prediction(alone):
    flat, drive = replace(alone, options=replace(alone.options, transfer="flat")), Drive(500e3, 0.01)
    error = flat.solver_error(drive, KELVIN)
    best = flat.predict(1e-3, drive, harmonics=[3])
    low, high = interval(abs(flat.predict_draws(1e-3, drive, harmonics=[3]) / best.values))
    assert error > 0.05 and high - low > 1.6 * error
    assert told(best.warnings, f"{error:.0%}", kind="solver")


def test_the_curve_of_another_tracer_gives_no_sizes():
    result = fit([*harmonics(), static_curve(core_share=0.7)], FitOptions(draws=0))
    assert result.verdict.kind == "contradiction"
    assert not core(result).is_fixed


def test_a_static_curve_does_not_lead_the_fit_of_blocked_cores_astray():
    """A coarse grid misjudges these, whose signal comes from their slow turning alone."""
    hard = [signal(viscosity, drive, k_share=5) for viscosity in (1e-3, 3e-3, 8e-3) for drive in DRIVES]
    result = fit([*hard, static_curve(iron_kg=IRON_KG)])
    assert result.verdict.has_sizes and result.residual < 0.01
    assert core(result).median == pytest.approx(CORE_BY_VOLUME, rel=0.05)


def test_tem_corrects_an_assumed_ms_and_a_wrong_dls_is_not_used(alone):
    known = Known(tem_m=CORE_BY_NUMBER, tem_sd_m=0.2e-9, dls_m=2 * Z_AVERAGE)
    result = fit(harmonics(), FitOptions(known=known))
    tem, dls = result.known
    assert (tem.agrees, dls.agrees, result.saturation_source) == (True, False, "tem")
    assert tem.fitted == pytest.approx(core(alone, "number").median, rel=0.07)
    assert dls.fitted == pytest.approx(Z_AVERAGE, rel=0.1)
    assert core(result, "number").median == pytest.approx(CORE_BY_NUMBER, rel=0.04)
    assert holds(saturation(result).interval, MS)
    hydros = [size_distribution(each, "hydro", "volume").median for each in (alone, result)]
    assert hydros[1] == pytest.approx(hydros[0], rel=0.02)


def test_doubtful_viscosities_widen_the_hydrodynamic_size(alone):
    doubtful = replace(alone, options=replace(alone.options, known=Known(viscosity_uncertainty=0.3)))
    low, high = size_distribution(doubtful, "hydro", "volume").interval
    assert np.log(high / low) / 2 == pytest.approx(1.96 * 0.1, rel=0.2)


def test_a_debye_spectrum_gives_the_hydrodynamic_size():
    frequencies_hz = np.geomspace(10, 1e5, 30)
    lags = (
        2 * np.pi * np.outer(frequencies_hz, 3e-3 * np.pi / 6 * PARTICLES.hydro_m**3 / (Boltzmann * KELVIN))
    )
    values = 1e-6 * (1 / (1 + 1j * lags)).mean(axis=1)
    spectrum = SusceptibilitySpectrum(frequencies_hz=frequencies_hz, values=values)
    with pytest.raises(InputError, match="viscosity"):
        fit([spectrum])
    result = fit([replace(spectrum, viscosity_pa_s=1e-3)])
    assert result.residual < 0.02
    assert holds(size_distribution(result, "hydro", "volume").interval, np.median(PARTICLES.hydro_m))


def test_k_follows_the_temperature():
    def at(kelvin, viscosity_pa_s, drive):
        return signal(viscosity_pa_s, drive, kelvin, k_share=0.9 ** ((kelvin - 290) / 20))

    result = fit([at(k, viscosity, d) for k in (290, 300) for viscosity in (1e-3, 8e-3) for d in DRIVES])
    assert result.verdict.kind == "close"
    assert result.options.material.anisotropy_slope_per_k == pytest.approx(np.log(0.9) / 20, rel=0.3)
    assert error(result.predict(8e-3, DRIVES[1], 310).values, at(310, 8e-3, DRIVES[1]).values) < 0.01


def test_intervals_allow_for_a_k_that_changes_beyond_the_fitted_temperature(alone):
    warm = signal(8e-3, DRIVES[1], 318.5, k_share=0.9)
    assert holds(interval(np.angle(alone.predict_draws(8e-3, DRIVES[1], 318.5)[:, 0] / warm.values[0])), 0)


def test_the_papers_method_takes_no_static_curve():
    with pytest.raises(InputError, match="paper"):
        fit([*harmonics(), static_curve()], FitOptions(transfer="free"))
