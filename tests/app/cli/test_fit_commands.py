import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from mps_analysis.drive import Drive
from mps_analysis.errors import DataWarning, InputError
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.exchange.table import read_table, write_table
from mpsctl.storage.fit_file import load_fit, load_fits, save_fits
from mpsctl.workflows.fitting import fit_tracers
from mpsctl.workflows.options import options_for
from mpsctl.workflows.predict import predict
from tests.analysis.fitting.synthetic import (
    DRIVES,
    GRID,
    GRID_ARGUMENTS,
    VISCOSITIES,
    band_pass,
    changed,
    delayed,
    error,
    quick_fit,
    study,
    truth,
)
from tests.messages import names, naming

KEPT = Path(__file__).parents[2] / "formats" / "fit-1.h5"


def predict_signals(fit, **asked):
    return [each.signal for each in predict(fit, **asked)]


def values_of(entry):
    return np.array(entry["real"]) + 1j * np.array(entry["imag"])


@pytest.fixture
def table(tmp_path):
    write_table(study(transfer=delayed), tmp_path / "table.csv")
    return tmp_path / "table.csv"


@pytest.fixture(scope="module")
def free_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "free.h5"
    save_fits(quick_fit(study(), draws=40), path)
    return path


def test_a_table_is_fitted_and_predicted_from(cli, table, tmp_path):
    out = tmp_path / "fit.h5"
    result = cli(
        "fit", table, "--out", out, "--transfer", "delay", "--draws", 40, "--json", *GRID_ARGUMENTS
    ).json
    assert result["residual"] < 1e-3
    assert result["fits"][0]["delay_us"] == pytest.approx(7, abs=0.05)
    assert load_fit(out).sources == ("table.csv",)
    table.unlink()
    asked = ("--viscosity-mpa-s", 5, "--amplitude-mt", 12, "--frequency-hz", 2000)
    (entry,) = cli("predict", out, *asked, "--out", tmp_path / "new.csv", "--json").json["signals"]
    assert error(values_of(entry), truth(5e-3, Drive(2000, 0.012), transfer=delayed)) < 0.002
    assert entry["real_interval"][0][0] < entry["real"][0] < entry["real_interval"][0][1]
    assert error(read_table(tmp_path / "new.csv")[0].values, values_of(entry)) < 1e-6
    assert "95% interval" in cli("predict", out, *asked).out
    assert "delay" in cli("info", out).out


def test_the_summary_shows_users_text_as_it_is(cli, tmp_path):
    write_table(changed(study(), only=3e-3, sample="[bold]x"), tmp_path / "t.csv")
    shown = cli("fit", tmp_path / "t.csv", "--out", tmp_path / "f.h5", "--draws", 0, *GRID_ARGUMENTS).out
    assert "[bold]x" in shown
    assert "Core diameter (nm)" in shown
    assert "nan" not in shown + cli("predict", tmp_path / "f.h5").out


def test_an_option_left_out_means_every_fitted_value(cli, free_file):
    def asked(*options):
        signals = cli("predict", free_file, "--json", *options).json["signals"]
        return [(s["viscosity_mpa_s"], s["frequency_hz"], s["amplitude_mt"]) for s in signals]

    assert len(asked()) == len(VISCOSITIES) * len(DRIVES)
    assert asked("--viscosity-mpa-s", 2, "--amplitude-mt", 15) == [(2, 1000, 15)]
    assert asked("--viscosity-mpa-s", 2, "--viscosity-mpa-s", 4, "--frequency-hz", 3001) == [
        (2, 3000, 10),
        (4, 3000, 10),
    ]


def test_the_viscosity_of_glycerol_follows_the_temperature():
    thick = glycerol_viscosity_pa_s(50, 298.5)
    result = quick_fit(changed(study([1e-3, 3e-3, thick]), only=thick, glycerol_vol_percent=50))
    *plain, mixture = predict_signals(result, temperatures_k=[310], frequencies_hz=[3000])
    assert [signal.viscosity_pa_s for signal in plain] == [1e-3, 3e-3]
    assert names(plain[0].warnings[-1], "glycerol", "viscosity")
    assert mixture.viscosity_pa_s == glycerol_viscosity_pa_s(50, 310) < 0.7 * thick
    assert error(mixture.values, truth(mixture.viscosity_pa_s, DRIVES[2], kelvin=310)) < 0.003
    (asked,) = predict_signals(
        result, glycerol_vol_percents=[50], temperatures_k=[310], frequencies_hz=[3000]
    )
    assert (asked.values == mixture.values).all()


def test_tracers_are_fitted_apart_and_one_that_cannot_be_is_named(cli, tmp_path):
    signals = (
        changed(study(), tracer="a")
        + changed(study(gains=[4] * 5), tracer="b")
        + changed(study([1e-3]), tracer="c")
    )
    with pytest.warns(DataWarning, match=naming("c", "viscosity")):
        fits = fit_tracers(signals, options_for(grid=GRID, draws=0))
    save_fits(fits, tmp_path / "two.h5")
    (entry,) = cli(
        "predict",
        tmp_path / "two.h5",
        "--tracer",
        "b",
        "--viscosity-mpa-s",
        5,
        "--frequency-hz",
        3000,
        "--json",
    ).json["signals"]
    assert error(values_of(entry), 4 * truth(5e-3, DRIVES[2])) < 0.002
    with pytest.raises(InputError, match="'a', 'b'"):
        load_fit(tmp_path / "two.h5")


def test_a_measured_transfer_function_comes_from_a_file(cli, tmp_path):
    hz = np.arange(1e3, 5e4, 1e3)
    rows = "".join(f"{f},{h.real},{h.imag}\n" for f, h in zip(hz, band_pass(hz), strict=True))
    (tmp_path / "h.csv").write_text(f"frequency_hz,real,imag\n{rows}", encoding="utf-8")
    write_table(study([1e-3]), tmp_path / "t.csv")
    arguments = ("--transfer", tmp_path / "h.csv", "--transfer-per", "voltage", "--draws", 0, *GRID_ARGUMENTS)
    assert (
        cli("fit", tmp_path / "t.csv", "--out", tmp_path / "f.h5", "--json", *arguments).json["residual"]
        < 1e-3
    )


def test_refusals_exit_with_2_and_write_nothing(cli, table, free_file, tmp_path):
    write_table(study([1e-3]), tmp_path / "one.csv")
    out, before = ("--out", tmp_path / "new.h5"), free_file.read_bytes()
    for arguments, cause in (
        (("fit", tmp_path / "one.csv", *out, "--transfer", "free"), "one viscosity"),
        (("fit", table, "--out", free_file), "exists already"),
        (("fit", free_file, *out), "is a fit"),
        (("fit", table, *out, "--transfer", "dealy"), "dealy"),
        (("fit", table, *out, "--window", "fourth"), "--window"),
        (("fit", table, *out, "--method", "newton"), "newton"),
        (("predict", table), "no fit file"),
        (("predict", free_file, "--amplitude-mt", 12), "12 mT"),
        (("predict", free_file, "--frequency-hz", "nan"), "frequency"),
        (("predict", free_file, "--viscosity-mpa-s", -1), "-1 mPa s"),
        (("predict", free_file, "--temperature-k", 0), "temperature"),
        (("predict", free_file, "--tracer", "other"), "'other'"),
    ):
        outcome = cli(*arguments)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err
    assert not out[1].exists()
    assert free_file.read_bytes() == before


def test_a_saved_fit_is_the_same_fit(tmp_path):
    hz = np.geomspace(1e3, 1e5, 50)
    signals = changed(study(), tracer="µ <b>", iron_kg=1e-7, hum_harmonics=(3,), warnings=("a", "b"))
    live = quick_fit(signals, transfer=MeasuredTransfer(hz, band_pass(hz)), draws=40)
    save_fits(live, tmp_path / "fit.h5")
    saved = load_fit(tmp_path / "fit.h5")
    for name in (
        "tracer",
        "drives",
        "samples",
        "residual",
        "warnings",
        "iron_kg",
        "noise_ratio",
        "simulated",
    ):
        assert getattr(saved, name) == getattr(live, name)
    assert saved.options.grid == GRID
    assert (saved.signals[3].warnings, saved.signals[3].hum_harmonics) == (("a", "b"), (3,))
    for drive in (DRIVES[1], Drive(2000, 0.012)):
        assert (saved.predict(2e-3, drive).values == live.predict(2e-3, drive).values).all()
        assert (saved.predict_draws(2e-3, drive) == live.predict_draws(2e-3, drive)).all()


def test_a_fit_file_of_format_1_stays_readable():
    kept = load_fit(KEPT)
    assert (kept.tracer, kept.simulated, kept.sources) == ("made-up", True, ("made-up.csv",))
    assert (kept.options.transfer, kept.signals[0].iron_kg, len(kept.samples)) == ("delay", 1e-7, 3)
    assert error(kept.predict(5e-3, DRIVES[0]).values, truth(5e-3, DRIVES[0], transfer=delayed)) < 0.005
    assert kept.predict_draws(5e-3, DRIVES[0]).shape == (40, 7)


def _newer(file):
    file.attrs["format_version"] = 99


def _without_weights(file):
    del file["fits/0/ensemble/weights"]


def _with_nan(file):
    file["fits/0/drive_fits/0/transfers"][0, 0] = np.nan


@pytest.mark.parametrize(
    ("damage", "cause"), [(_newer, "Update mpsctl"), (_without_weights, "damaged"), (_with_nan, "finite")]
)
def test_a_newer_or_damaged_fit_file_is_refused(tmp_path, damage, cause):
    copy = shutil.copyfile(KEPT, tmp_path / "fit.h5")
    with h5py.File(copy, "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=cause):
        load_fits(copy)


def test_a_fit_file_cut_short_is_refused(tmp_path):
    (tmp_path / "fit.h5").write_bytes(KEPT.read_bytes()[:20_000])
    with pytest.raises(InputError, match="cut short"):
        load_fits(tmp_path / "fit.h5")


def test_real_measurements_at_three_amplitudes(cli, outside_data, tmp_path):
    """They hold harmonics C_n of the magnetisation, so c_n = n C_n / 2."""
    harmonics, measured = np.arange(3, 16, 2), {}
    lines = ["viscosity_mpa_s,frequency_hz,amplitude_mt,harmonic,real,imag"]
    for amplitude in (5, 15, 25):
        row = np.loadtxt(outside_data / "f57y-mps-5khz" / f"{amplitude}mT_100TIMES_01_Spectra.row100.txt")
        measured[amplitude] = harmonics * (row[2::2] + 1j * row[3::2])[harmonics - 1] / 2
        lines += [
            f"0.89,5000,{amplitude},{n},{c.real},{c.imag}"
            for n, c in zip(harmonics, measured[amplitude], strict=True)
        ]
    (tmp_path / "real.csv").write_text("\n".join(lines), encoding="utf-8")
    out = tmp_path / "real.h5"
    assert (
        cli(
            "fit", tmp_path / "real.csv", "--out", out, "--transfer", "delay", "--grid", "paper", "--json"
        ).json["residual"]
        < 0.02
    )
    low, fitted, high = predict_signals(load_fit(out), amplitudes_t=[0.010, 0.015, 0.020])
    assert error(fitted.values, measured[15]) < 0.02
    thirds = np.abs([measured[5][0], low.values[0], measured[15][0], high.values[0], measured[25][0]])
    assert (np.diff(thirds) > 0).all()


def test_only_what_was_fitted_of_a_sample_is_shown(cli, table, tmp_path):
    quick = ("--draws", 0, *GRID_ARGUMENTS)
    assert "stated viscosity" not in cli("fit", table, "--out", tmp_path / "a.h5", *quick).out
    assert (
        "stated viscosity"
        in cli("fit", table, "--out", tmp_path / "b.h5", "--sample-viscosities", *quick).out
    )
