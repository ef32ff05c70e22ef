from pathlib import Path

import h5py
import numpy as np

import mpsctl

KEPT = Path(__file__).parents[1] / "formats" / "fit-1.h5"


def stored_values(path):
    values = {}

    def collect(name, node):
        values.update({f"{name}@{key}": value for key, value in node.attrs.items()})
        if isinstance(node, h5py.Dataset):
            values[name] = node[()]

    with h5py.File(path) as file:
        file.visititems(collect)
    return values


def test_nothing_that_format_1_stores_is_dropped_on_reading(tmp_path):
    """The layout mirrors the names of fields, so a renamed one would silently take its default."""
    mpsctl.save_fits(mpsctl.load_fits(KEPT), tmp_path / "again.h5")
    again = stored_values(tmp_path / "again.h5")
    for name, value in stored_values(KEPT).items():
        if isinstance(value, str):
            assert again[name] == value, name
        else:
            np.testing.assert_allclose(again[name], value, rtol=1e-12, err_msg=name)
