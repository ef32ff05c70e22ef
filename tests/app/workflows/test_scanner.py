"""From a fit to its particles' properties, and to a scanner."""

import math

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.constants import Boltzmann, mu_0

import mpsctl
from mps_analysis.models import solve
from mps_analysis.models.langevin import langevin
from mps_analysis.particles import PAPER_MATERIAL, Particles
from mpsctl.rigs.loading import calibration_folder
from mpsctl.rigs.scanners import load_scanner
from tests.app.exchange.test_mdf import check_specification
from tests.app.small_runs import small_protocol, small_rig, write_rig
from tests.app.storage.test_kept_formats import KEPT, stored_values

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
GRID = mpsctl.Grid((18e-9, 22e-9), (20e-9, 40e-9), (4e3, 8e3))
TRUTH, MOMENTS = Particles(np.array([18e-9, 22e-9]), np.array([58e-9, 42e-9]), 8e3), np.array([30.0, 50.0])
SCANNER = """
gradient_t_per_m = [2, 1]
field_of_view_mm = [10, 12]
positions = [4, 3]
band_hz = [30e3, 200e3]
drives = [{ frequency_hz = 20e3, amplitude_mt = 10 }, { frequency_hz = 30e3, amplitude_mt = 8 }]
"""
SOFT_TRACER = """
by = "volume"
populations = [{ core_nm = 20, coating_nm = 20, anisotropy_kj_m3 = 0.001 }]
"""
SATURATION_A_M2_KG = 360e3 / (5170 * 0.724)


def rates(drive, viscosity_pa_s, harmonics):
    """c_n of dM/dt for each kg."""
    return (
        2
        * np.pi
        * drive.frequency_hz
        * solve(TRUTH, viscosity_pa_s, drive, mpsctl.STEADY, 298.5, harmonics)
        @ MOMENTS
    )


@pytest.fixture(scope="module")
def fit_file(tmp_path_factory):
    harmonics = np.arange(1, 16, 2)
    signals = [
        mpsctl.Signal(
            drive=drive,
            harmonics=harmonics,
            values=(values := rates(drive, viscosity, harmonics)),
            noise=np.full(8, 1e-5 * abs(values[0])),
            viscosity_pa_s=viscosity,
            window=mpsctl.STEADY,
            unit="A m²/(kg s)",
            calibrated=True,
            simulated=True,
        )
        for viscosity in (1e-3, 3e-3, 9e-3)
        for drive in (mpsctl.Drive(1000, 10e-3), mpsctl.Drive(4000, 15e-3))
    ]
    path = tmp_path_factory.mktemp("scanner") / "fit.h5"
    mpsctl.save_fits(mpsctl.fit_tracers(signals, mpsctl.FitOptions(grid=GRID, draws=40)), path)
    return path


def test_heating_at_another_drive_is_the_true_loop_s_area(fit_file, cli):
    arguments = ["--frequency-hz", "25000", "--amplitude-mt", "12", "--viscosity-mpa-s", "2", "--json"]
    (found,) = cli("predict", fit_file, "--what", "heating", *arguments).json["heating"]
    loss_mj_kg = 1e3 * 12e-3 * -rates(mpsctl.Drive(25e3, 12e-3), 2e-3, [1])[0].imag / 25e3
    assert found["loss_mj_kg"] == pytest.approx(loss_mj_kg, rel=0.01)
    assert found["loss_mj_kg_interval"][0] < found["loss_mj_kg"] < found["loss_mj_kg_interval"][1]
    assert (
        found["sar_w_g"] == pytest.approx(loss_mj_kg * 25e3 / 1e6, rel=0.01)
        and "25000 Hz" in found["warnings"][0]
    )


@pytest.mark.parametrize("viscosity_pa_s", [2e-3, math.inf])
def test_the_weak_and_the_static_limit_meet_the_solver(fit_file, viscosity_pa_s):
    asked = {"viscosities_pa_s": [viscosity_pa_s], "frequencies_hz": [3000]}
    weak, solved = (
        mpsctl.predict(fit_file, what="susceptibility", **asked, **more)[0].numbers
        for more in ({}, {"amplitudes_t": [5e-5]})
    )
    for key in ("chi_real", "chi_imag"):
        assert weak[key].value == pytest.approx(solved[key].value, rel=0.01)
    xi_per_t = TRUTH.xi_per_t(PAPER_MATERIAL, 298.5)
    assert weak["chi_real"].value < mu_0 * MOMENTS @ xi_per_t / 3

    slow = {"viscosities_pa_s": [viscosity_pa_s], "frequencies_hz": [0.5], "amplitudes_t": [0.02]}
    static, loop = (
        mpsctl.predict(fit_file, what=what, **slow)[0].numbers["peak_moment"].value
        for what in ("magnetisation", "loop")
    )
    assert static == pytest.approx(loop, rel=0.005)
    assert (static == pytest.approx(MOMENTS @ langevin(0.02 * xi_per_t), rel=0.005)) == math.isfinite(
        viscosity_pa_s
    )


def test_volts_give_relative_numbers_unless_the_run_was_calibrated(tmp_path, cli):
    rig = write_rig(small_rig().changed(daq={"sample_rate_hz": 2e5}), tmp_path / "rig.toml")
    mpsctl.calibrate("receive", rig)
    samples = [{"name": str(v), "viscosity_mpa_s": v, "iron_mg": 0.2} for v in (0.89, 3, 10)]
    result = mpsctl.measure(small_protocol(samples=samples, pulses=8, periods=20), rig, tmp_path / "run.h5")
    asked = {"what": "loop", "viscosities_pa_s": [3e-3], "amplitudes_t": [15e-3]}
    (absolute,), (relative,) = (mpsctl.predict(source, **asked) for source in (result.fit_path, result.fits))
    measured = mpsctl.summarise_run(result.run.path, mode="loops").data["loops"][3]
    assert absolute.numbers["peak_moment"].value == pytest.approx(
        measured["peak_moment_ua_m2"] / 0.2, rel=0.1
    )
    assert (absolute.unit, relative.unit, relative.numbers["loss_mj_kg"].value) == ("A m²/kg", "", None)
    assert "relative" in relative.basis


def test_compare_predicts_with_each_fit(fit_file, tmp_path, cli):
    (copy := tmp_path / "other.h5").write_bytes(fit_file.read_bytes())
    entries = cli("compare", fit_file, copy, "--json").json["entries"]
    (psf,) = mpsctl.predict(
        fit_file, what="psf", viscosities_pa_s=[1e-3], frequencies_hz=[4000], amplitudes_t=[15e-3]
    )
    assert [entry["metrics"]["psf_width_mt"] for entry in entries] == 2 * [psf.numbers["psf_width_mt"].value]


def test_a_scan_writes_calibration_files_that_meet_the_specification(fit_file, tmp_path, cli):
    (scanner := tmp_path / "scanner.toml").write_text(SCANNER)
    more = ["--viscosity-mpa-s", "1", "--viscosity-mpa-s", "9", "--report", tmp_path / "scan.html", "--json"]
    found = cli("scan", fit_file, scanner, "--out", tmp_path / "m.mdf", *more).json
    assert np.shape(found["contrast"]) == (3, 4) and 0.01 < np.median(found["contrast"]) < 0.5
    assert found["resolution_mm"]["along"] < found["resolution_mm"]["across"]
    for way, (low, high) in found["resolution_mm_interval"].items():
        assert low <= found["resolution_mm"][way] <= high < 1.05 * low and low < high
    assert "7.5 times" in (tmp_path / "scan.html").read_text("utf-8")
    with h5py.File(tmp_path / "m-2.mdf") as file:
        check_specification(file)
        kept = stored_values(KEPT / "system-matrix-1.mdf")
        del kept["calibration/positions"]
        assert all(np.shape(file[name]) == np.shape(value) for name, value in kept.items())
        assert file["experiment/isSimulation"][()] == 1 and file["calibration/size"][()].tolist() == [4, 3, 1]
        drive = file["acquisition/drivefield"]
        assert drive["baseFrequency"][()] / drive["divider"][:, 0] == pytest.approx([20e3, 30e3])
        stored = file["measurement/data"][0, :, 3:21, 1] / file["acquisition/receiver/numSamplingPoints"][()]

    (line,) = mpsctl.scan(fit_file, scanner, viscosities_pa_s=[9e-3]).plot(Figure().subplots()).lines
    assert line.get_xdata() == pytest.approx([-3.75, -1.25, 1.25, 3.75]) and line.get_ydata().argmax() in (
        1,
        2,
    )

    wanted = 0
    for core, hydro, moment in zip((18, 22), (58, 42), MOMENTS, strict=True):
        particle = f"--core-nm {core} --hydro-nm {hydro} --anisotropy-kj-m3 8 --viscosity-mpa-s 9"
        fields = "--amplitude-mt 10 --frequency-hz 20000 --offset-mt -2.5 --cross-offset-mt -4"
        cross = "--cross-amplitude-mt 8 --cross-frequency-hz 30000 --json"
        solved = cli("simulate", *f"{particle} {fields} {cross}".split())
        assert "1/1" in solved.err  # Its progress.
        (each,) = solved.json["signals"]
        parts = [np.add(each[f"{way}real"], np.multiply(1j, each[f"{way}imag"])) for way in ("", "cross_")]
        wanted = wanted + 2 * np.pi * 10e3 * moment * np.array(parts)[:, 2:20]
    assert np.linalg.norm(stored - wanted) < 0.01 * np.linalg.norm(wanted)


def test_sources_under_cosines_are_reconstructed_as_a_tool_would(tmp_path, cli):
    """The sources are Langevin's particles under Bruker's fields and clock, and use none of our solvers."""
    (tracer := tmp_path / "tracer.toml").write_text(SOFT_TRACER)
    shipped = (calibration_folder() / "scanners" / "lissajous.toml").read_text("utf-8")
    (scanner := tmp_path / "scanner.toml").write_text(shipped.replace("[21, 21]", "[5, 4]"))
    cli("scan", tracer, scanner, "--out", tmp_path / "m.mdf", "--json")
    with h5py.File(tmp_path / "m.mdf") as file:
        check_specification(file)
        assert stored_values(tmp_path / "m.mdf").keys() == stored_values(KEPT / "system-matrix-1b.mdf").keys()
        drive = file["acquisition/drivefield"]
        assert drive["divider"][:, 0].tolist() == [102, 96] and drive["phase"][()] == pytest.approx(np.pi / 2)
        snr, rows = file["calibration/snr"][0], file["measurement/data"][0]
    assert (snr > 5).sum() == np.count_nonzero(snr) == rows.any(axis=-1).sum() == 2 * 496

    x_m, y_m = np.meshgrid(4.8e-3 * np.arange(-2, 3), 6e-3 * np.arange(-1.5, 2))
    amounts = np.bincount([1, 8, 12, 15], [1.0, 0.5, 2.0, 1.5], 20)
    drives_t = 12e-3 * np.cos(2 * np.pi * np.arange(1632)[:, None] / [102, 96])
    fields_t = drives_t + np.column_stack([x_m.ravel(), y_m.ravel()])[:, None]
    sizes_t = np.linalg.norm(fields_t, axis=-1, keepdims=True)
    xi = 360e3 * np.pi / 6 * 20e-9**3 / (Boltzmann * 298.5) * sizes_t
    moment = np.tensordot(amounts, (1 / np.tanh(xi) - 1 / xi) * fields_t / sizes_t, 1)
    measured = 2j * np.pi * np.fft.rfftfreq(1632, 1 / 2.5e6) * np.fft.rfft(SATURATION_A_M2_KG * moment.T)

    normalised = (snr > 1000) / (np.linalg.norm(rows, axis=-1) + 1e-30)
    for weights in (snr > 5, normalised):
        found = np.linalg.lstsq((rows * weights[..., None]).reshape(-1, 20), (measured * weights).ravel())[0]
        assert found == pytest.approx(amounts, abs=0.03)


def test_a_matrix_has_a_unit_only_with_a_sample_rate(tmp_path):
    (tracer := tmp_path / "tracer.toml").write_text(SOFT_TRACER)
    units, coefficients = [], []
    for name, rate in (("without", ""), ("with", "sample_rate_hz = 1e6")):
        (scanner := tmp_path / f"{name}.toml").write_text(rate + SCANNER)
        with h5py.File(mpsctl.scan(tracer, scanner, tmp_path / f"{name}.mdf").matrices[0].path) as file:
            receiver = file["acquisition/receiver"]
            units.append(receiver["unit"].asstr()[()])
            coefficients.append(file["measurement/data"][0, :, :21] / receiver["numSamplingPoints"][()])
    assert units == ["a.u.", "A m²/(kg s)"]
    np.testing.assert_allclose(*coefficients, rtol=1e-5)


def test_particles_that_keep_up_resolve_as_their_psf_says(tmp_path):
    (tracer := tmp_path / "tracer.toml").write_text(SOFT_TRACER)
    scanner = SCANNER.replace("10 }, { frequency_hz = 30e3, amplitude_mt = 8", "15").replace("200e3", "900e3")
    (path := tmp_path / "scanner.toml").write_text(scanner)
    (found,) = mpsctl.scan(tracer, path).records()
    (psf,) = mpsctl.predict(tracer, what="psf", frequencies_hz=[20e3], amplitudes_t=[15e-3])
    assert found["sweep_width_m"] == pytest.approx(psf.numbers["psf_width_mt"].value / 2e3)
    assert found["resolution_along_m"] == pytest.approx(found["sweep_width_m"], rel=0.01)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("30e3, amplitude", "30013, amplitude", "30013 Hz"),
        ("[4, 3]", "[4, 3, 2]", "third axis"),
        ("8 }]", "8 }, { frequency_hz = 1e4, amplitude_mt = 1 }]", "third axis"),
        ("[4, 3]", "[10000, 10000]", "GB"),
        ("200e3", "200e9", "limit is 20,000"),
        ("[2, 1]", "[2, 0]", "at least"),
        ("200e3", "20e3", "band"),
        ("band_hz", "sample_rate_hz = 1.005e6\nband_hz", "100.500"),
        ("band_hz", "sample_rate_hz = 3e5\nband_hz", "150000 Hz"),
        ("8 }]", "8, phase_deg = 900 }]", "phase_deg"),
    ],
)
def test_a_scanner_beyond_the_limits_is_refused(fit_file, tmp_path, cli, old, new, words):
    (scanner := tmp_path / "scanner.toml").write_text(SCANNER.replace(old, new))
    outcome = cli("scan", fit_file, scanner, "--out", tmp_path / "m.mdf")
    assert outcome.status == 2 and words in outcome.err and not (tmp_path / "m.mdf").exists()


def test_the_shipped_scanners():
    assert load_scanner("one-drive").drives.periods == (1, 0)
    assert load_scanner("lissajous").drives.common_frequency_hz == pytest.approx(2.5e6 / 1632)
