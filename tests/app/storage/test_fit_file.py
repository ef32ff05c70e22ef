import io
import math
from dataclasses import dataclass, field, replace

import h5py
import numpy as np
import pytest

from mps_analysis.errors import DataWarning, InputError, Remark, kind_of
from mps_analysis.measured_transfer import MeasuredTransfer
from mpsctl.storage.checksums import StoredEntry, write_values
from mpsctl.storage.fit_file import load_fit, save_fits
from mpsctl.storage.fit_schema import SCHEMA, FieldReader, values_of
from tests.app.storage.vials import KEPT, copy_of, flip


@pytest.fixture(scope="module")
def fit():
    return load_fit(KEPT / "fit-1.h5")


@dataclass(frozen=True)
class Old:
    name: str
    sizes: tuple[float, ...] = ()


@dataclass(frozen=True)
class New(Old):
    verdict: str = ""
    notes: tuple[tuple[str, ...], ...] = ()
    floor: float | None = 1.0
    parts: tuple[Old, ...] | None = None
    marks: tuple[int, ...] = field(default_factory=lambda: (7,))


def mirrored(value, kind):
    with h5py.File(io.BytesIO(), "w") as file:
        write_values(file, dict(values_of("", "it", value)))
        return FieldReader(StoredEntry(file)).read("", "it", kind)


def test_the_mirror_takes_any_fields_and_follows_one_that_was_renamed(monkeypatch):
    monkeypatch.setitem(SCHEMA, Old, "name sizes")
    monkeypatch.setitem(SCHEMA, New, "name sizes verdict notes floor parts marks")
    notes = (("plain",), (), ("plain", Remark("Too few.", "few")))
    value = New("µ", (1.0, math.inf), Remark("Poor.", "poor"), notes, None, (Old("a"), Old("b", (2.0,))))
    again = mirrored(value, New)
    assert again == value
    assert [kind_of(text) for text in (again.verdict, *again.notes[2])] == ["poor", "", "few"]
    assert mirrored(Old("a"), New) == New("a")
    monkeypatch.setitem(SCHEMA, New, "name:verdict sizes label:name")
    monkeypatch.setitem(SCHEMA, Old, "name sizes label:name")
    assert mirrored(Old("a"), New) == New("a", verdict="a")


def test_warnings_keep_their_place_and_get_their_kinds_back(fit, tmp_path):
    assert not any(map(kind_of, fit.warnings))
    save_fits(
        replace(fit, warnings=("Plain.", Remark("The residual is large.", "residual"))), tmp_path / "fit.h5"
    )
    with h5py.File(tmp_path / "fit.h5") as file:
        assert dict(file["fits/0/warnings"].attrs) == {"0": "Plain.", "1": "The residual is large."}
    assert [kind_of(text) for text in load_fit(tmp_path / "fit.h5").warnings] == ["", "residual"]


@pytest.mark.parametrize("source", ["/home/ada/secret/chain.s2p", r"C:\Users\ada\secret\chain.s2p"])
def test_a_fit_keeps_the_name_of_a_transfer_file_but_not_its_folder(fit, tmp_path, source):
    options = replace(fit.options, transfer=MeasuredTransfer([1, 1e7], [1, 1j], source))
    save_fits(replace(fit, options=options), tmp_path / "fit.h5")
    assert b"secret" not in (tmp_path / "fit.h5").read_bytes()
    assert load_fit(tmp_path / "fit.h5").options.transfer.source == "chain.s2p"


def test_one_changed_bit_in_a_stored_viscosity_is_refused(fit, tmp_path, cli):
    save_fits(fit, path := tmp_path / "fit.h5")
    assert cli("info", path, "--verify", "--json").json["verified"]
    flip(path, path.read_bytes().index(np.float64(fit.signals[0].viscosity_pa_s).tobytes()) + 5)
    with pytest.raises(InputError, match="checksum") as refusal:
        load_fit(path)
    assert kind_of(refusal.value) == "damaged"


def test_a_stored_option_beyond_todays_limits_is_no_damage(fit, tmp_path):
    with h5py.File(path := copy_of(KEPT / "fit-1.h5", tmp_path), "r+") as file:
        file["fits/0/options"].attrs["iterations"] = 0
    with pytest.warns(DataWarning, match="iterations is 0"):
        assert load_fit(path).residual == fit.residual
