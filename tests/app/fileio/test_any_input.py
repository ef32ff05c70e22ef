"""Quick seeded versions of `fuzz.py` and `damage.py`, and properties of what we parse and store."""

import io
import tomllib

import h5py
import numpy as np
import pytest
import tomlkit
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from mps_analysis.errors import InputError
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.text import MEGABYTE, read_text
from mpsctl.fileio.toml import load_toml
from mpsctl.protocol import load_protocol
from mpsctl.storage.checksums import StoredEntry, write_values
from tests.app.fileio import damage, fuzz
from tests.app.storage.vials import KEPT

TRICKY_TEXT = st.text("a.=,[]#'\"\\\n \xa0", max_size=60)
NO_TIME_LIMITS = settings(suppress_health_check=list(HealthCheck))


@pytest.mark.parametrize("name", fuzz.PARSERS)
def test_mangled_text_is_read_or_refused(tmp_path, name):
    parser = fuzz.PARSERS[name]
    ends = {fuzz.end_of_parsing(parser, fuzz.mangled(parser, seed), tmp_path) for seed in range(60)}
    assert ends == {"read", "refused"}


@pytest.mark.parametrize(
    ("name", "seed"), [("touchstone", 19799), ("trace", 530), ("layouts", 4881), ("manifest", 360)]
)
def test_what_long_fuzzing_has_found_is_refused(tmp_path, name, seed):
    parser = fuzz.PARSERS[name]
    assert fuzz.end_of_parsing(parser, fuzz.mangled(parser, seed), tmp_path) == "refused"


@pytest.mark.parametrize("version", ["9" * 400, f"'{'9' * 5000}'"], ids=["number", "text"])
def test_a_version_too_large_for_a_float_is_refused(write, version):
    with pytest.raises(InputError, match="format_version"):
        load_protocol(write(f"format_version = {version}", "protocol.toml"))


@NO_TIME_LIMITS
@given(
    st.dictionaries(TRICKY_TEXT, TRICKY_TEXT | st.lists(TRICKY_TEXT, max_size=3), min_size=1), st.booleans()
)
def test_the_scan_before_parsing_leaves_sound_toml_as_it_is(write, content, multiline):
    if multiline:
        content = {key: tomlkit.string("".join(texts), multiline=True) for key, texts in content.items()}
    text = tomlkit.dumps(content)
    assert load_toml(write(text, "any.toml")) == tomllib.loads(text)


@NO_TIME_LIMITS
@given(st.floats(allow_nan=False), st.sampled_from(".,"))
def test_a_number_reads_back_with_either_decimal_mark(value, mark):
    assert NumberStyle(mark).parse(repr(value).replace(".", mark)) == value


@NO_TIME_LIMITS
@given(
    st.text()
    | arrays.arrays(st.sampled_from(["?", "i1", "i8", "f4", ">f8", "c8"]), st.sampled_from([(), 0, (2, 3)]))
)
def test_whatever_is_stored_matches_its_checksum(value):
    with h5py.File(io.BytesIO(), "w") as file:
        write_values(file, {"@attribute": value, "dataset": value})
        for stored in StoredEntry(file).read_all().values():
            np.testing.assert_equal(stored, value.replace("\0", "") if isinstance(value, str) else value)


def test_damage_to_a_run_is_never_unseen(tmp_path):
    truth, ends = damage.contents(KEPT / "run-2.h5")[0], set()
    for _, content in damage.spoilt_copies(KEPT / "run-2.h5", 20, seed=1):
        (tmp_path / "run-2.h5").write_bytes(content)
        ends.add(damage.end_of_reading(tmp_path / "run-2.h5", truth))
    assert {"named"} <= ends <= set(damage.SOUND_ENDS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("sample,eta,ΔT\na,1.5,3e-4\n25°C,1.5,3e-4\nα,1.5,3e-4\n", "utf-8"),
        ("0.123\n" * 50_000 + "# 5 µs\n", "cp1252"),
    ],
    ids=["few letters", "one letter far down"],
)
def test_text_with_few_letters_is_decoded_rightly(write, text, encoding):
    assert read_text(write(text.encode(encoding)), MEGABYTE, "a table") == text
