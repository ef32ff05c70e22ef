"""What users stored with a release opens whole in every later one."""

import dataclasses
import json
import shutil
import tomllib
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import pytest

import mpsctl
from mpsctl.fileio.tracer_file import read_tracer_file
from mpsctl.rigs.loading import load_rig
from mpsctl.rigs.scanners import load_scanner
from mpsctl.storage.fit_schema import SCHEMA, stored_fields

KEPT = Path(__file__).parents[2] / "formats"


def stored_values(path):
    values = {}

    def collect(name, node):
        values.update({f"{name}@{key}": value for key, value in node.attrs.items()})
        if isinstance(node, h5py.Dataset):
            values[name] = node[()]

    with h5py.File(path) as file:
        file.visititems(collect)
    return values


@pytest.mark.parametrize("kept", ["fit-1.h5", "fit-2.h5"])
def test_stored_fits_predict_what_they_did_in_release_1_1(kept):
    expected = json.loads((KEPT / "fit-predictions.json").read_text(encoding="utf-8"))[kept]
    for case in expected["predictions"]:
        found = mpsctl.predict(KEPT / kept, **case["asked"])[0]
        np.testing.assert_allclose(
            found.signal.values[:2], np.array(case["real"]) + 1j * np.array(case["imag"]), rtol=1e-9
        )
        np.testing.assert_allclose(found.amplitude_interval[:2], case["amplitude_interval"], rtol=1e-6)
    for quantity, medians in expected["medians_by_volume"].items():
        sizes = mpsctl.size_distribution(mpsctl.load_fit(KEPT / kept), quantity, "volume")
        found = [sizes.median if sizes.is_fixed else np.nan, *sizes.interval]
        np.testing.assert_allclose(found, np.array(medians, dtype=float), rtol=1e-9)


def test_every_field_of_a_fit_has_a_name_in_the_file():
    for kind in SCHEMA:
        assert set(stored_fields(kind).values()) == {
            field for field in dataclasses.fields(kind) if field.init
        }


@pytest.mark.parametrize("kept", ["fit-1.h5", "fit-2.h5", "fit-3.h5", "fit-3b.h5", "fit-3c.h5"])
def test_nothing_that_a_fit_stores_is_dropped_on_reading(tmp_path, kept):
    mpsctl.save_fits(mpsctl.load_fits(KEPT / kept), tmp_path / "again.h5")
    again = stored_values(tmp_path / "again.h5")
    for name, value in stored_values(KEPT / kept).items():
        if isinstance(value, str):
            assert value in (again[name], ""), name
        else:
            np.testing.assert_allclose(again[name], value, rtol=1e-12, err_msg=name)


def test_a_fit_with_other_measurements_and_known_sizes():
    fit = mpsctl.load_fit(KEPT / "fit-3c.h5")
    (curve,), (spectrum,) = fit.static_curves, fit.spectra
    assert (curve.fields_t[0], curve.iron_kg, spectrum.frequencies_hz[0]) == pytest.approx(
        (-1.5, 2e-7, 10), 1e-3
    )
    assert [(each.given, each.agrees) for each in fit.known[:2]] == [(20e-9, True), (90e-9, False)]
    assert fit.options.material.saturation_a_m == pytest.approx(400.2e3, rel=1e-3)


def assert_holds(loaded, typed):
    if isinstance(typed, dict):
        for key, value in typed.items():
            assert_holds(getattr(loaded, key), value)
    elif isinstance(typed, list):
        for pair in zip(loaded, typed, strict=True):
            assert_holds(*pair)
    else:
        assert loaded == (None if typed == "?" else typed)


def typed(path):
    return tomllib.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", ["protocol-1.toml", "protocol-1b.toml"])
def test_protocols(name):
    assert_holds(mpsctl.load_protocol(KEPT / name), typed(KEPT / name))


@pytest.mark.parametrize(
    ("name", "count"), [("rig-1", 4), ("rig-1b", 1), ("rig-1c", 2), ("rig-template-1", 0)]
)
def test_rigs_and_their_calibration_records(name, count):
    rig = load_rig(KEPT / f"{name}.toml")
    assert_holds(rig, typed(KEPT / f"{name}.toml"))
    records = [typed(path) for path in KEPT.glob(f"{name}.records/*")]
    assert len(records) == count
    assert_holds(rig.records, {record["kind"]: record for record in records})


def test_a_simulated_tracer():
    (sample,) = mpsctl.load_protocol(KEPT / "protocol-1b.toml").samples
    assert_holds(sample.simulated.population, typed(KEPT / "tracer-1.toml"))


@pytest.mark.parametrize(("name", "core_nm"), [("tracer-1", 18.5), ("tracer-2", 20.9)])
def test_tracer_files(name, core_nm):
    path = KEPT / f"{name}.toml"
    assert_holds(read_tracer_file(path), typed(path))
    sizes = mpsctl.size_distribution(mpsctl.load_fit(path), "core", "volume")
    assert sizes.median == pytest.approx(core_nm * 1e-9, rel=0.02)


def test_a_scanner():
    scanner = load_scanner(KEPT / "scanner-1.toml")
    assert (scanner.name, scanner.size, scanner.gradient_t_per_m) == ("format 1", (4, 3), (2, 1))
    assert scanner.field_of_view_m == pytest.approx((0.010, 0.012))
    assert (scanner.drives.periods, scanner.drives.cross_amplitude_t) == ((2, 3), 0.008)
    assert scanner.harmonics.tolist() == list(range(3, 21))
    assert (scanner.drives.phases_rad, scanner.samples) == ((0, 0), 42)


def test_a_scanner_with_phases_and_a_sample_rate():
    scanner = load_scanner(KEPT / "scanner-1b.toml")
    assert scanner.drives.phases_rad == pytest.approx((np.pi / 2, -np.pi / 4)) and scanner.samples == 60


def test_a_fault_file_still_goes_into_a_bundle(tmp_path, monkeypatch):
    monkeypatch.setenv("MPSCTL_DATA_DIR", str(tmp_path))
    (tmp_path / "faults").mkdir()
    shutil.copy(KEPT / "fault-1.npz", tmp_path / "faults")
    mpsctl.doctor(KEPT / "rig-1b.toml", bundle=tmp_path / "new.zip")
    with ZipFile(tmp_path / "new.zip") as new, ZipFile(KEPT / "bundle-1.zip") as old:
        assert new.read("faults/fault-1.npz") == (KEPT / "fault-1.npz").read_bytes()
        for name in ("findings.json", "rig-in-force.json"):
            assert json.loads(old.read(name)).keys() <= json.loads(new.read(name)).keys()
