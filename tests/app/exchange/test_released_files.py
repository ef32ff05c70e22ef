"""Files as version 1 wrote them, with made-up values. Every later release must read and write their like."""

import csv
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from mps_analysis.drive import Drive, Window
from mps_analysis.signal import Signal
from mpsctl.exchange.importing import import_manifest, import_signals
from mpsctl.exchange.inputs import read_signals
from mpsctl.exchange.transfer import read_transfer
from mpsctl.fileio.mat import read_arrays
from mpsctl.views.export import export

FORMATS = Path(__file__).parents[2] / "formats"
SIGNAL = Signal(
    drive=Drive(250, 0.01),
    harmonics=[3, 5],
    values=[4e-4 - 2e-5j, 1e-4 - 3e-5j],
    repeats=[[3e-4 - 1e-5j, 1e-4 - 2e-5j], [5e-4 - 3e-5j, 1e-4 - 4e-5j]],
    noise=[2e-7, 3e-7],
    background=[1e-6, 2e-6],
    sample="=water",
    tracer="made-up",
    viscosity_pa_s=0.00089,
    temperature_k=298.5,
    glycerol_vol_percent=0.0,
    iron_kg=2e-7,
    measured_amplitude_t=0.01002,
    window=Window("burst", 2, 0, 20),
    time_s=30.0,
    simulated=True,
    hum_harmonics=(5,),
)

# With what release 1.1 added.
FULLER = replace(SIGNAL, batch="lot 7", date="2026-03-31", field_distortion=0.002, calibrated=True)


@pytest.mark.parametrize(
    "name", ["harmonics-1.csv", "measurement-1.mdf", "harmonics-1b.csv", "measurement-1b.mdf"]
)
def test_signals_still_read(assert_same, name):
    assert_same(read_signals(FORMATS / name), [FULLER if "1b" in name else SIGNAL])


def test_a_manifest_still_reads():
    (signal,) = import_manifest(FORMATS / "manifest-1.csv")
    assert (signal.sample, signal.viscosity_pa_s) == ("listed", 2e-3)
    assert signal.values == pytest.approx(SIGNAL.values)


def test_a_transfer_function_still_reads():
    assert read_transfer(FORMATS / "transfer-1.csv").at(500) == pytest.approx(2 / (2 * np.pi * 500))


def test_a_table_keeps_its_columns(tmp_path):
    paths = (*export(SIGNAL, tmp_path / "new.csv", repeats=True), FORMATS / "harmonics-1.csv")
    new, old = (next(csv.DictReader(path.read_text(encoding="utf-8").splitlines())) for path in paths)
    assert old.items() <= new.items()


def test_an_imported_curve_and_spectrum_still_read():
    curve, spectrum = import_signals(FORMATS / "magnetometry-1.csv")
    assert (curve.points, curve.unit, curve.simulated) == (61, "A m²", True)
    assert (curve.fields_t[0], curve.moments[0], curve.iron_kg) == pytest.approx((-1.5, -2.0839e-5, 2e-7))
    assert (spectrum.frequencies_hz[0], spectrum.values[0]) == pytest.approx((10, 0.05001 - 0.00028j))


def test_imported_curves_still_tell_what_was_weighed():
    coated, bare = import_signals(FORMATS / "magnetometry-1b.csv")
    assert (coated.mass_is_of_cores, bare.mass_is_of_cores) == (False, True)
    assert (coated.mass_kg, bare.mass_kg) == pytest.approx((3e-7, 3e-7))


def test_a_table_of_estimates_keeps_its_columns(tmp_path, cli):
    inputs, path = (FORMATS / "fit-3b.h5", FORMATS / "run-2b.h5"), tmp_path / "new.csv"
    assert cli("estimate", *inputs, "--quantity", "iron", "--out", path).status == 0
    new, old = (
        next(csv.DictReader(each.read_text(encoding="utf-8-sig").splitlines()))
        for each in (path, FORMATS / "estimates-1.csv")
    )
    assert old.keys() <= new.keys()


@pytest.mark.parametrize(
    ("source", "kept"), [(SIGNAL, "tables-1.mat"), (FORMATS / "run-2b.h5", "tables-1b.mat")]
)
def test_a_mat_file_keeps_its_variables(tmp_path, source, kept):
    new = read_arrays(*export(source, tmp_path / "new.mat"), "")
    for name, old in read_arrays(FORMATS / kept, "").items():
        assert new[name].tolist() == (
            old.tolist() if old.dtype.kind == "U" else pytest.approx(old, nan_ok=True)
        ), name


def test_an_mdf_file_keeps_our_own_datasets(tmp_path):
    with (
        h5py.File(*export(SIGNAL, tmp_path / "new.mdf")) as new,
        h5py.File(FORMATS / "measurement-1.mdf") as old,
    ):
        assert set(old["_mpsctl"]) - {"_frameTimes"} <= set(new["_mpsctl"])
