"""What users stored with a release opens whole in every later one."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import mpsctl
from mpsctl.rigs.loading import load_rig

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
def test_nothing_that_a_fit_stores_is_dropped_on_reading(tmp_path, kept):
    """The layout mirrors the names of fields, so a renamed one would silently take its default."""
    mpsctl.save_fits(mpsctl.load_fits(KEPT / kept), tmp_path / "again.h5")
    again = stored_values(tmp_path / "again.h5")
    for name, value in stored_values(KEPT / kept).items():
        if isinstance(value, str):
            assert again[name] == value, name
        else:
            np.testing.assert_allclose(again[name], value, rtol=1e-12, err_msg=name)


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


def test_typed_files_and_calibration_records_of_format_1():
    assert_holds(mpsctl.load_protocol(KEPT / "protocol-1.toml"), typed(KEPT / "protocol-1.toml"))
    for name in ("rig-1.toml", "rig-template-1.toml"):
        assert_holds(load_rig(KEPT / name), typed(KEPT / name))
    records = [typed(path) for path in (KEPT / "rig-1.records").iterdir()]
    assert len(records) == 4
    assert_holds(load_rig(KEPT / "rig-1.toml").records, {record["kind"]: record for record in records})
