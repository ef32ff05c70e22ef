"""Typed and exported tracers, against the solver itself and against the fit that they came from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.errors import InputError, Remark, kind_of
from mps_analysis.magnetometry import StaticCurve
from mps_analysis.models import solve
from mps_analysis.particles import Particles
from mps_hardware.simulation_settings import Simulation
from mpsctl import STEADY, Drive, Material, Waveform
from mpsctl.rigs.loading import calibration_folder
from mpsctl.rigs.simulated_vial import simulated_vial
from tests.app.small_runs import small_protocol, small_rig

FORMATS = Path(__file__).parents[2] / "formats"
DRIVE, HARMONICS = Drive(2000, 0.012), np.arange(1, 16, 2)
TYPED = """by = "number"
[[populations]]
core_nm = { median = 20, log_sd = 0.15 }
coating_nm = 30
anisotropy_kj_m3 = 6
"""
EXACT = Simulation(iron_scatter=0, insertion_scatter=0, temperature_scatter_k=0, field_spread=0)


@pytest.fixture
def typed(tmp_path):
    (path := tmp_path / "mine.toml").write_text(TYPED, encoding="utf-8")
    return path


def predicted(tracer, drive=DRIVE, kelvin=298.5, iron_kg=1e-7):
    fit = tracer if isinstance(tracer, mpsctl.Fit) else mpsctl.load_fit(tracer)
    return fit.predict(2e-3, drive, kelvin, iron_kg=iron_kg, harmonics=HARMONICS).values


def overtone_error(found, expected):
    return np.linalg.norm((found - expected)[1:]) / np.linalg.norm(expected[1:])


def solved(cores_m, numbers, drive=DRIVE, kelvin=298.5, anisotropy_j_m3=6e3, saturation_a_m=360e3):
    """The rate of the moment of 0.1 mg of iron in magnetite."""
    particles = Particles(cores_m, cores_m + 30e-9, anisotropy_j_m3)
    rates = solve(particles, 2e-3, drive, STEADY, kelvin, HARMONICS, Material(saturation_a_m))
    moment_a_m2, volumes = saturation_a_m * 1e-7 / (0.724 * 5170), numbers * cores_m**3
    return 2 * np.pi * drive.frequency_hz * moment_a_m2 * rates @ volumes / volumes.sum()


def test_a_typed_tracer_gives_the_solvers_signal_in_absolute_units(typed, cli):
    deviations = np.linspace(-4, 5, 31)
    expected = solved(20e-9 * np.exp(0.15 * deviations), np.exp(-(deviations**2) / 2))
    asked = ("--frequency-hz", 2000, "--amplitude-mt", 12, "--viscosity-mpa-s", 2, "--iron-mg", 0.1)
    (signal,) = cli("predict", typed, *asked, "--json").json["signals"]
    found = (np.array(signal["real"]) + 1j * np.array(signal["imag"]))[: len(HARMONICS)]
    assert (signal["unit"], signal["simulated"], signal["tracer"]) == ("A m²/s", True, "mine")
    assert found[0] == pytest.approx(expected[0], rel=0.003)
    assert overtone_error(found, expected) < 0.005


@pytest.mark.parametrize(("by", "numbers"), [("number", [3, 1]), ("volume", [3 / 15**3, 1 / 24**3])])
def test_shares_count_as_stated_and_the_material_follows_the_temperature(by, numbers):
    populations = [
        {"share": share, "core_nm": nm, "coating_nm": 30, "anisotropy_kj_m3": 6}
        for share, nm in ((3, 15), (1, 24))
    ]
    slopes = {"saturation_percent_per_k": -0.2, "anisotropy_percent_per_k": -1}
    tracer = mpsctl.state_tracer(by=by, populations=populations, temperature_k=300, **slopes)
    warm = 320, 6e3 * np.exp(-0.2), 360e3 * np.exp(-0.04)
    expected = solved(np.array([15e-9, 24e-9]), np.array(numbers), DRIVE, *warm)
    np.testing.assert_allclose(predicted(tracer, kelvin=320), expected, atol=0.002 * abs(expected[1]))


@pytest.mark.parametrize("viscosity_pa_s", [1e-3, np.inf])
def test_broad_cores_of_one_anisotropy_are_resolved_where_they_block(viscosity_pa_s):
    def signal(*populations):
        rest = {"coating_nm": 30, "anisotropy_kj_m3": 10}
        tracer = mpsctl.state_tracer(by="volume", populations=[each | rest for each in populations])
        return tracer.predict(viscosity_pa_s, Drive(1000, 0.01)).values

    fine = [{"core_nm": 18 * np.exp(0.3 * z), "share": np.exp(-(z**2) / 2)} for z in np.linspace(-4, 4, 99)]
    assert overtone_error(signal({"core_nm": {"median": 18, "log_sd": 0.3}}), signal(*fine)) < 0.01


def test_any_waveform_is_predicted_from_some_of_the_kinds():
    sizes = {"core_nm": {"median": 16, "log_sd": 0.1}, "anisotropy_kj_m3": {"median": 6, "log_sd": 0.2}}
    tracer = mpsctl.state_tracer(by="number", populations=[sizes | {"coating_nm": 30}])
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    cores, anisotropies = (each.ravel() for each in np.meshgrid(nodes, nodes))
    drive, numbers = replace(DRIVE, waveform=Waveform.triangle()), np.outer(weights, weights).ravel()
    expected = solved(16e-9 * np.exp(0.1 * cores), numbers, drive, 298.5, 6e3 * np.exp(0.2 * anisotropies))
    asked = {"frequencies_hz": [2000], "amplitudes_t": [0.012], "viscosities_pa_s": [2e-3], "iron_kg": 1e-7}
    (found,) = mpsctl.predict(tracer, waveform=drive.waveform, **asked)
    assert found.signal.drive == drive
    assert overtone_error(found.signal.values[: len(HARMONICS)], expected) < 0.01


@pytest.mark.parametrize(
    "path", [calibration_folder() / "tracers/partly-immobile.toml", FORMATS / "tracer-2.toml"], ids=["1", "2"]
)
def test_the_simulated_rig_holds_what_is_predicted(path):
    sample = {"name": "a", "tracer": str(path), "viscosity_mpa_s": 2, "iron_mg": 0.1, "temperature_k": 310}
    protocol = mpsctl.Protocol(
        drives=[{"frequency_hz": 2000, "amplitude_mt": 12}], samples=[sample]
    ).completed()
    assert mpsctl.Protocol.model_validate_json(protocol.model_dump_json()).samples == protocol.samples
    held = simulated_vial(protocol.samples[0], EXACT).moment_rate_harmonics(DRIVE, STEADY, HARMONICS)
    assert overtone_error(held, predicted(path, kelvin=310)) < 0.01


def test_a_rehearsal_keeps_its_tracer(typed, tmp_path):
    protocol = small_protocol(samples=[{"name": "a", "tracer": str(typed)}]).completed()
    run = mpsctl.measure(protocol, small_rig(), tmp_path / "run.h5").run
    assert mpsctl.open_run(run.path).samples[0].simulated == protocol.samples[0].simulated


def test_an_exported_tracer_predicts_as_its_fit_does(demo, cli, tmp_path):
    fit, out = demo[0] / "fit.h5", tmp_path / "fitted.toml"
    assert cli("export", fit, "--what", "tracer", "--out", out).status == 0
    assert cli("export", fit, "--what", "tracer", "--out", out).status == 2
    tracer = mpsctl.load_fit(out)
    assert (tracer.simulated, tracer.saturation_source) == (True, "assumed")
    asked = {"frequencies_hz": [700, 40e3], "amplitudes_t": [0.018], "viscosities_pa_s": [2e-3, np.inf]}
    for what, key in ("psf", "psf_width_mt"), ("loop", "coercive_field_mt"):
        own, exported = (
            [each.numbers[key].value for each in mpsctl.predict(source, what=what, **asked)]
            for source in (fit, out)
        )
        assert exported == pytest.approx(own, rel=0.01)


def test_what_a_fit_cannot_tell_is_neither_predicted_nor_exported(typed, tmp_path):
    line = np.linspace(-1, 1, 9)
    curve = StaticCurve(fields_t=line, moments=line, fitted=line)
    fitted = replace(mpsctl.load_fit(typed), statement=None, static_curves=(curve,))
    static = replace(fitted, unseen_sizes=("hydro", "anisotropy"))
    spoilt = replace(fitted, warnings=(Remark("The grid is too small.", "grid"),))
    for kind, call in (
        ("unseen", lambda: predicted(static, iron_kg=None)),
        ("unseen", lambda: mpsctl.predict(static, what="susceptibility")),
        ("unseen", lambda: mpsctl.scan(static, "one-drive")),
        ("unseen", lambda: mpsctl.optimize(static)),
        ("unseen", lambda: mpsctl.export(static, tmp_path / "new.toml")),
        ("grid", lambda: mpsctl.export(spoilt, tmp_path / "new.toml")),
        ("drive", lambda: mpsctl.predict(typed)),
    ):
        with pytest.raises(InputError) as refusal:
            call()
        assert kind_of(refusal.value) == kind
    assert not (tmp_path / "new.toml").exists()
    assert mpsctl.predict(static, what="magnetisation")[0].numbers["peak_moment"].value > 0.98


def test_the_best_drive_of_a_typed_tracer_comes_with_known_samples(typed):
    quiet, loud = (
        mpsctl.optimize(
            typed, "simulated", frequencies_hz=[500, 2000], amplitudes_t=[0.01], noise_at_1s=noise
        )
        for noise in (1e-6, 1e-5)
    )
    assert loud.best.detectable_change == pytest.approx(10 * quiet.best.detectable_change)
    assert [each.viscosity_mpa_s for each in loud.protocol().samples][::4] == [1, 15]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('by = "number"', "", "by"),
        ("log_sd = 0.15", "log_sd = 15", "core_nm.log_sd"),
        ("median = 20", "median = 20e-9", "core_nm"),
        ("kj_m3 = 6", "kj_m3 = 6000", "anisotropy_kj_m3"),
        ('by = "number"', 'by = "number"\nsaturation_ka_m = 0.45', "saturation_ka_m"),
        ('by = "number"', 'by = "number"\nactive_fraction = 80', "active_fraction"),
        ("coating_nm = 30", "coating_nm = 30e-9", "coating_nm"),
        ("log_sd = 0.15", "log_sd = 1.15", "core_nm"),
        ("coating_nm = 30", "hydro_nm = 50", "coating_nm"),
        ('by = "number"', 'by = "number"\nformat_version = 3', "3"),
        ('by = "number"', 'by = "number"\nsaturation_ka_m = 360000', "saturation_ka_m"),
    ],
)
def test_a_faulty_file_is_refused_by_name(typed, old, new, named):
    typed.write_text(TYPED.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError) as refusal:
        mpsctl.load_fit(typed)
    assert named in str(refusal.value) and typed.name in str(refusal.value)


@pytest.mark.parametrize(("hertz", "kind"), [(700e3, "solver"), (3e6, "beyond the solver")])
def test_no_number_without_an_interval_is_given_where_the_solver_may_err_much(typed, hertz, kind):
    particle = {"core_m": 20e-9, "hydro_m": 50e-9, "anisotropy_j_m3": 6e3, "viscosity_pa_s": 1e-3}
    drive = {"frequencies_hz": [hertz], "amplitudes_t": [0.01]}
    for call in (
        lambda: mpsctl.predict(typed, **drive),
        lambda: mpsctl.predict(typed, what="heating", **drive),
        lambda: mpsctl.simulate(drive=Drive(hertz, 0.01), **particle),
        lambda: predicted(typed, Drive(hertz, 0.01)),
        lambda: mpsctl.load_fit(typed).curve(Drive(hertz, 0.01)),
    ):
        with pytest.raises(InputError) as refusal:
            call()
        assert kind_of(refusal.value) == kind
