import csv

import numpy as np
import pytest
import scipy.io

from mps_analysis.dictionary import Grid
from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import FitOptions, fit
from mps_analysis.models import solve
from mps_analysis.particles import PAPER_MATERIAL, Particles
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import read_signals
from mpsctl.exchange.table import read_table, write_table
from mpsctl.storage.fit_file import save_fits
from mpsctl.views.export import export

GRID = Grid((16e-9, 20e-9, 24e-9), (20e-9, 40e-9), (5e3,))
OPTIONS = FitOptions(transfer="delay", grid=GRID, model="langevin", draws=0)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def signals():
    particle, harmonics = Particles(20e-9, 60e-9, 5e3), np.array([3, 5, 7])
    return [
        Signal(
            drive=drive,
            harmonics=harmonics,
            values=solve(particle, 1e-3, drive, STEADY, 298.5, harmonics, PAPER_MATERIAL, "langevin")[:, 0],
            viscosity_pa_s=1e-3,
            temperature_k=298.5,
            simulated=True,
        )
        for drive in (Drive(1000, 0.01), Drive(1000, 0.015))
    ]


@pytest.fixture(scope="module")
def fit_file(signals, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "fit.h5"
    save_fits([fit(signals, OPTIONS)], path)
    return path


def test_a_runs_table_holds_all_of_its_signals(small_run, cli, tmp_path, assert_same):
    assert cli("export", small_run, "--repeats", "--out", tmp_path / "all.csv").status == 0
    assert_same(read_table(tmp_path / "all.csv"), read_signals(small_run))
    assert (
        cli("export", small_run, "--sample", "b", "--periods", "2-3", "--out", tmp_path / "b.csv").status == 0
    )
    chosen = read_signals(small_run, samples=["b"], periods=(2, 3))
    assert_same(read_table(tmp_path / "b.csv"), chosen, but=["repeats"])


def test_a_table_fits_as_its_signals_do(signals, tmp_path):
    write_table(signals, tmp_path / "t.csv")
    assert (
        fit(read_table(tmp_path / "t.csv"), OPTIONS).weights.tolist()
        == fit(signals, OPTIONS).weights.tolist()
    )


def test_signals_and_metrics(cli, write, tmp_path):
    table = write("frequency_hz,amplitude_mt,harmonic,real,imag\n250,10,1,9,0\n250,10,3,0,-1\n250,10,5,0,0")
    for what in ("signals", "metrics"):
        assert cli("export", table, "--what", what, "--out", tmp_path / f"{what}.csv").status == 0
    period = np.genfromtxt(tmp_path / "signals.csv", delimiter=",", names=True)
    phase = 2 * np.pi * 250 * period["period_time_s"]
    np.testing.assert_allclose(period["field_mt"], 10 * np.sin(phase), atol=1e-9)
    np.testing.assert_allclose(period["signal"], 2 * np.sin(3 * phase), atol=1e-9)
    (metrics,) = rows(tmp_path / "metrics.csv")
    assert (metrics["a3"], metrics["phase3_deg"], "phase5_deg" in metrics) == ("2", "-90", False)


def test_a_fit_as_csv_and_mat(fit_file, cli, tmp_path):
    for name in ("fit.csv", "fit.mat"):
        assert cli("export", fit_file, "--out", tmp_path / name).status == 0
    weights = rows(tmp_path / "fit.csv")
    assert [row["hydro_nm"] for row in weights] == ["36", "56", "40", "60", "44", "64"]
    assert sum(float(row["weight"]) for row in weights if row["core_nm"] == "20") == pytest.approx(
        1, abs=0.01
    )
    tables = scipy.io.loadmat(tmp_path / "fit.mat", simplify_cells=True)
    assert tables["weights"]["weight"].tolist() == [float(row["weight"]) for row in weights]
    assert tables["distributions"]["weight"].sum() == pytest.approx(3)
    assert tables["transfer"]["harmonic"].tolist() == [3, 5, 7] * 2
    np.testing.assert_allclose(tables["fitted"]["real"], tables["harmonics"]["real"], rtol=0.01)
    np.testing.assert_allclose(tables["signals"]["fitted"], tables["signals"]["signal"], atol=1e-3)
    assert all(table["simulated"].all() for table in tables.values() if isinstance(table, dict))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export table.csv --out out.ods", "out.ods"),
        ("export table.csv --out out.csv --format mat", "another format"),
        ("export table.csv --out out.csv --what weights", "weights"),
        ("export table.csv --out table.csv", "exists already"),
        ("export table.csv --out out.mdf", "out-2-signal-1000Hz-15mT.mdf"),
        ("export FIT --out out.mdf", "not fits"),
        ("export absent.h5 --out out.csv", "absent.h5"),
        ("import FIT --out out.csv", "export"),
        ("import table.csv --out out.h5", "out.h5"),
        ("import table.csv --amplitude-mt 5", "not a trace"),
        ("import table.csv --as-repeats", "repeat"),
        ("import table.csv --temperature-k 25", "25 K"),
        ("import table.csv --viscosity-mpa-s -1", "-1"),
    ],
)
def test_a_refusal_writes_nothing(signals, fit_file, cli, write, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    write_table(signals, "table.csv")
    write("taken", "out-2-signal-1000Hz-15mT.mdf")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    refused = cli(*(fit_file if word == "FIT" else word for word in command.split()))
    assert (refused.status, message in refused.err) == (2, True), refused.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", ["out.csv", "out.mdf"])
def test_files_and_signals_are_exported_together(signals, tmp_path, name):
    write_table(signals[:1], tmp_path / "table.csv")
    written = export([tmp_path / "table.csv", signals[1]], tmp_path / name)
    assert [signal.drive for signal in read_signals(written)] == [signal.drive for signal in signals]


def test_fits_and_signals_are_not(signals, fit_file, tmp_path):
    with pytest.raises(InputError, match=r"(?i)fits and signals"):
        export([fit_file, *signals], tmp_path / "out.csv")
