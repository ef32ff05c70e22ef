import csv
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mpsctl.exchange.table import read_table, write_table
from mpsctl.fileio.csv_writer import guard, unguard
from mpsctl.fileio.headings import Vocabulary
from mpsctl.fileio.numbers import NumberStyle
from mpsctl.fileio.sheet import parse_sheet
from tests.messages import naming

CLEAN = """sample,viscosity_mpa_s,frequency_hz,amplitude_mt,harmonic,real,imag,noise
Wässer,0.89,250,10,3,3.09e-04,3.2e-05,2.5e-07
Wässer,0.89,250,10,5,-0.000109,1.2e-05,2.5e-07
thick,15.125,2000,12.5,3,0.00209,-3.2e-05,2.5e-07
"""
LINES = CLEAN.splitlines()
FORMS = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "\n".join(f'"{line}"' for line in LINES).replace(",", '","').replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces": CLEAN.replace(",", " , "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CR": CLEAN.replace("\n", "\r"),
    "words": CLEAN.replace("viscosity_mpa_s", "Viscosity (mPa·s)").replace("harmonic", "HARMONIC "),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,\n"),
    "title": "sep=,\nMonday's sample, by harmonic\n\n" + CLEAN,
    "comments": "# " + CLEAN + "# thick,15.125,2000,12.5,5,1,1,1\n#the end\n",
    "joined": "\n".join([*LINES[:3], "\ufeff" + LINES[0], LINES[3]]),
    "column order": "\n".join(",".join(reversed(line.split(","))) for line in LINES),
    "row order": "\n".join(LINES[i] for i in (0, 2, 3, 1)),
    "minus sign": CLEAN.replace(",-", ",−"),
    "kHz": CLEAN.replace("_hz", "_khz").replace(",250,", ",0.25,").replace("2000", "2"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(write, form):
    water, thick = read_table(write(FORMS[form]))
    assert (water.sample, water.viscosity_pa_s, water.drive) == ("Wässer", 0.00089, Drive(250, 0.01))
    assert (thick.viscosity_pa_s, thick.drive) == (0.015125, Drive(2000, 0.0125))
    assert water.harmonics.tolist() == [3, 5]
    assert water.values.tolist() == [3.09e-4 + 3.2e-5j, -1.09e-4 + 1.2e-5j]
    assert thick.noise.tolist() == [2.5e-7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("3.09e-04", "NaN"), naming("line 2", "real", "NaN")),
        (CLEAN.replace("15.125", "-15"), naming("line 4", "viscosity_mpa_s", -15)),
        (CLEAN.replace("15.125", "15,125"), naming("line 4", "9 cells", "commas")),
        (CLEAN.replace("2000", '"2,000"'), naming("line 4", 2, 2000)),
        (FORMS["decimal commas"].replace("2000", "2.000"), naming("line 4", 2, 2000)),
        (CLEAN.replace("12.5,", ""), naming("line 4", "7 cells")),
        (CLEAN.replace("0.89,250,10,5", ",250,10,5"), naming("line 3", "viscosity_mpa_s", "blank")),
        (CLEAN.replace("10,5", "10,3"), naming("line 3", "line 2", "harmonic")),
        (CLEAN.replace("10,5", "10,4.5"), naming("line 3", "harmonic", 4.5)),
        (CLEAN.replace("1.2e-05,2.5e-07", "1.2e-05,"), naming("line 3", "noise", "blank")),
        (CLEAN.replace("Wässer", '"Wässer', 1), naming("line 2", "quote")),
        (CLEAN.replace("noise", "noize"), naming("noize", "noise")),
        (CLEAN.replace("viscosity_mpa_s", "viscosity"), naming("'viscosity'", "viscosity_mpa_s")),
        (CLEAN.replace("noise", "real"), naming("real", "two columns")),
        (CLEAN.replace("noise", "temperature_k"), "temperature_c"),
        (CLEAN.replace("noise", "format_version").replace("2.5e-07", "2"), "format_version 2"),
        (CLEAN.replace("noise", "unit").replace("2.5e-07", "A m²"), "dM/dt"),
        (CLEAN.replace("noise", "waveform").replace("2.5e-07", "square"), naming("square", "triangle")),
        ("\n".join(LINES[1:]), "no header"),
        (LINES[0], "no rows"),
        (CLEAN + "\n" * 250_000, "250,000"),
        (b"", naming("empty")),
        (b"PK\x03\x04rest", "CSV"),
        (bytes(range(256)), "text file"),
    ],
    ids=range(24),
)
def test_a_refusal_names_its_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content))


def test_an_unknown_column_is_the_users_own(write):
    signal = read_table(write(CLEAN.replace("noise", "remarks")))[0]
    assert signal.noise is None
    assert list(signal.details) == ["remarks"]


def test_repeats_are_averaged_unless_the_temperature_moved(write):
    header = "frequency_hz,amplitude_mt,harmonic,real,imag,noise,unit,repeat,temperature_c\n"
    text = header + "250,10,3,1,0,0.3,mV,1,25\n250,10,3,3,2,0.4,mV,2,25.2\n"
    (signal,) = read_table(write(text))
    np.testing.assert_allclose(signal.repeats, [[1e-3], [3e-3 + 2e-3j]])
    np.testing.assert_allclose([signal.values[0], signal.noise[0]], [2e-3 + 1e-3j, 0.25e-3])
    assert (signal.unit, signal.temperature_k) == ("V", 298.25)
    assert len(read_table(write(text.replace("25.2", "37")))) == 2
    with pytest.raises(InputError, match="same harmonics"):
        read_table(write(text + "250,10,5,3,2,0.4,mV,2,25.2\n"))


@pytest.mark.parametrize("repeats", [False, True])
def test_a_written_table_reads_back(tmp_path, varied_signals, assert_same, repeats):
    signals = [*varied_signals, varied_signals[1], replace(varied_signals[0], time_s=99.0)]
    write_table(signals, tmp_path / "t.csv", repeats=repeats)
    assert_same(read_table(tmp_path / "t.csv"), signals, but=() if repeats else ["repeats"])
    with pytest.raises(InputError, match="exists already"):
        write_table(signals, tmp_path / "t.csv")


def test_a_name_is_never_a_formula(tmp_path, varied_signals):
    write_table(varied_signals, tmp_path / "t.csv")
    row = next(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert (row["sample"][:5], row["tracer"], row["imag"]) == ("'=1+1", "'-perimag", "-0.0002")


@given(st.text(alphabet="'=+-@#a \t"))
def test_guarded_text_reads_back(text):
    assert unguard(guard(text)) == text
    assert not guard(text).lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("0,125", 0.125), ("1.234,5", 1234.5), ("1,234.5", 1234.5), ("2\xa0000", 2000), ("1,5E-3", 0.0015)],
)
def test_unmistakable_numbers_read_in_any_file(cell, value):
    assert NumberStyle(None).parse(cell) == value


@pytest.mark.parametrize("cell", ["1.234", "1,234", "10³", "1_000", "1.2.3", "5 mT", "1e999"])
def test_other_numbers_are_refused(cell):
    with pytest.raises(ValueError, match="which"):
        NumberStyle(None).parse(cell)


@pytest.mark.parametrize("text", ["sample\t0,89\nb", "Viscosity mPa s;Sample\n0,89;sample\n;b"])
def test_pasted_cells_need_no_header(text):
    names = {"name": ["sample"], "viscosity_mpa_s": []}
    rows = parse_sheet(text, "pasted", Vocabulary(names), default_header=list(names))
    assert [(row.text("name"), row.number("viscosity_mpa_s")) for row in rows] == [
        ("sample", 0.89),
        ("b", None),
    ]
