"""Tables, manifests and lists of samples as other programs and languages save them."""

from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pytest

import mpsctl
from mps_analysis.errors import InputError
from mpsctl.exchange.table import write_table
from mpsctl.fileio.sample_list import read_sample_list
from tests.messages import naming, raised, told

FILES = Path(__file__).parents[2] / "cases" / "files"
TABLE = "sample,f (Hz),B (mT),Re3,Im3{}\na,1000,10,0.5,-0.1{}\n"

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


def listed(path, key="name"):
    return [sample.get(key) for sample in read_sample_list(path, 100)]


def saved(path, rows, *merged, notes=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.create_sheet("Notes").append(notes)
    book.save(path)
    return path


def test_a_merged_cell_holds_for_all_its_rows():
    vials = mpsctl.import_manifest(FILES / "merged-manifest.xlsx", field_kind="current", polarity="normal")
    assert [(s.viscosity_pa_s, s.temperature_k) for s in vials] == [
        (pytest.approx(5.95e-3, 1e-3), 318.15)
    ] * 4
    table = [(s.viscosity_pa_s, s.temperature_k) for s in mpsctl.read_signals(FILES / "merged-table.xlsx")]
    assert table == [(0.69e-3, 310.15)] * 3 + [(9.5e-3, 310.15)] * 3
    assert listed(FILES / "merged-list.xlsx", "temperature_k") == [310.15] * 3


def test_merged_text_stays_text_in_all_its_rows(tmp_path):
    path = saved(tmp_path / "list.xlsx", [["Name", "Mouse"], ["a", "007"], ["b", None]], "B2:B3")
    assert listed(path, "details") == [{"Mouse": "007"}] * 2


def test_merged_titles_and_headings_make_no_rows(tmp_path):
    rows = [["Samples"], ["Name", "Tracer", "Iron"], [None, None, "µg"], ["a", "x", 20], ["b", None, 30]]
    path = saved(tmp_path / "list.xlsx", rows, "A1:C1", "A2:A3", "B2:B3", "B4:B9")
    assert (listed(path), listed(path, "tracer"), listed(path, "iron_mg")) == (
        ["a", "b"],
        ["x", "x"],
        [0.02, 0.03],
    )


def test_a_formula_that_was_never_computed_is_refused_only_where_it_is_used(tmp_path):
    with pytest.raises(InputError, match=naming("line 2", "imag", "formulas")):
        mpsctl.read_signals(FILES / "uncomputed-formulas.xlsx")
    with ZipFile(FILES / "uncomputed-formulas.xlsx") as old, ZipFile(tmp_path / "again.xlsx", "w") as again:
        for name in old.namelist():
            again.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    with pytest.raises(InputError, match=naming("line 2", "imag", "formulas")):
        mpsctl.read_signals(tmp_path / "again.xlsx")
    rows = [["Name", "Iron (mg)", "Price"], ["a", 0.2, "=B2*3"]]
    assert listed(saved(tmp_path / "beside.xlsx", rows, notes=["=1+1"]), "iron_mg") == [0.2]
    with pytest.raises(InputError, match=naming("line 3", "formulas")):
        listed(saved(tmp_path / "name.xlsx", [*rows, ["=A2", 0.2]]))


def test_a_strict_workbook_reads_as_any_other():
    signals = mpsctl.read_signals(FILES / "strict.xlsx")
    assert [signal.drive.frequency_hz for signal in signals] == [1000, 2000, 5000] * 2


def test_no_row_vanishes_as_a_comment(write, recwarn):
    assert [sample.name for sample in mpsctl.load_protocol(FILES / "hash-list.toml").samples] == [
        "#1",
        "#2",
        "#3",
    ]
    assert listed(write("name\n#1\n# made on Monday\n#2 liver\n")) == ["#1", "#2 liver"]
    assert not recwarn
    assert listed(write("name,tracer\n#A,x\n# 2,x\nb,x\n")) == ["#A", "b"]
    assert told(raised(recwarn), "line 3", kind="comment")


def test_a_first_sample_that_reads_like_a_unit_is_a_sample(write):
    assert listed(write("name,tracer\nNT,\nb,x\n")) == ["NT", "b"]


@pytest.mark.parametrize(
    "rows",
    [
        "a,1\nb,3\nTotal,4",
        "a,1\nb,3\nTotal:,",
        "a,1\nb,3\n\nMean,2\nSD,1.41\nn,2",
        "a,1,x\nSubtotal,1,\nb,3,x\nSubtotal,3,\nGrand Total,4,",
        "a,1,x\na Ergebnis,1,\nb,3,x\nb Ergebnis,3,\nGesamtergebnis,4,",
        "a,1\nb,3\nMoyenne des foies,2\nTotal général,4",
    ],
)
def test_no_sample_appears_from_a_total_or_a_mean(write, recwarn, rows):
    assert listed(write(f"name,iron_mg,tracer\n{rows}\n".replace(",", "\t"))) == ["a", "b"]
    assert told(raised(recwarn), kind="summary row")


def test_a_sample_that_is_only_called_like_a_summary_stays_or_is_asked_about(write, tmp_path):
    names = ["Std 1", "Std 2", "Std 3", "SD", "Total liver", "Max"]
    rows = "".join(f"{name},{iron}\n" for iron, name in enumerate(names, 1))
    assert listed(write(f"name,iron_mg\n{rows}")) == names
    with pytest.raises(InputError, match=naming("line 4", "'Mean'")):
        listed(write("name,iron_mg\na,1\nb,3\nMean,2.5\n"))
    with pytest.raises(InputError, match=naming("line 3", "'total blood'")):
        listed(write("name,iron_mg\nblood,1\ntotal blood,1\n"))
    signals = [mpsctl.import_signals(write(TABLE.format("", "")), sample=name)[0] for name in ("a", "Total")]
    write_table(signals, tmp_path / "ours.csv")
    assert [signal.sample for signal in mpsctl.read_signals(tmp_path / "ours.csv")] == ["a", "Total"]


def test_the_samples_temperature_is_the_temperature():
    assert {signal.temperature_k for signal in mpsctl.read_signals(FILES / "sample-temp.csv")} == {318.15}


@pytest.mark.parametrize(
    ("heading", "name", "value"),
    [
        ("Mass of iron (µg)", "iron_kg", 45e-9),
        ("Fe content [µg]", "iron_kg", 45e-9),
        ("Bias field (mT)", "offset_t", 0.045),
        ("sample_temp_C", "temperature_k", 318.15),
        ("Probentemperatur in °C", "temperature_k", 318.15),
        ("Temp...C.", "temperature_k", 318.15),
        ("Viscosité (mPa·s)", "viscosity_pa_s", 0.045),
        ("SampleViscosity_cP_", "viscosity_pa_s", 0.045),
    ],
)
def test_a_column_of_ours_in_other_words_is_used(write, heading, name, value):
    (signal,) = mpsctl.read_signals(write(TABLE.format(f",{heading}", ",45")))
    assert getattr(signal.drive if name == "offset_t" else signal, name) == pytest.approx(value)


@pytest.mark.parametrize(
    "heading",
    [
        "Temp",
        "Sample temperature",
        "Temprature (°C)",
        "Bath temp. (°C)",
        "温度 (°C)",
        "Applied bias (mT)",
        "Visc",
        "Viscosity (mPa s) (s)",
    ],
)
def test_a_column_that_is_probably_ours_is_refused(write, heading):
    with pytest.raises(InputError, match=naming(repr(heading))):
        mpsctl.read_signals(write(TABLE.format(f",{heading}", ",45")))


@pytest.mark.parametrize(
    ("heading", "is_doubted"),
    [
        *((each, True) for each in ("Room temperature (°C)", "Iron injected (µg)", "Time", "Vial")),
        *((each, False) for each in ("Tissue mass (mg)", "Measured by", "Well", "Hepatitis C", "Animal")),
    ],
)
def test_the_users_own_column_is_named_if_it_looks_like_ours(write, recwarn, heading, is_doubted):
    (signal,) = mpsctl.read_signals(write(TABLE.format(f",{heading}", ",45")))
    assert (signal.sample, signal.temperature_k, signal.iron_kg) == ("a", None, None)
    assert bool(told(raised(recwarn), repr(heading), kind="doubtful column")) == is_doubted


@pytest.mark.parametrize(
    "text",
    [
        ",sample,f (Hz),B (mT),Re3,Im3,iron_mg,hum\n0,a,1000.0,10.0,0.5,-0.1,,False",
        '"sample" "f..Hz." "B..mT." "Re3" "Im3" "iron_mg" "window"\n"1" "a" 1000 10 0.5 -0.1 NA NA',
        '"";"sample";"f (Hz)";"B (mT)";"Re3";"Im3";"tracer"\n"1";"a";1000;10;0,5;-0,1;NA',
        "sample,f_Hz_,B_mT_,Re3,Im3,iron_mg\na,1000,10,0.5,-0.1,NaN",
        "sample\tf\tB\tRe3\tIm3\tIron\n\tkHz\tmT\tV\tV\tmg\n\t\t\t\t\t\na\t1\t10\t0,5\t-0,1\t--",
        'sample,f (Hz),B (mT),Re3,Im3,Glycerol (%)\na,"1,000.00",10,0.5,-0.1,32%',
        "Probe;Frequenz [Hz];Feld [mT];Re3;Im3;simulated\na;1.000,0;10;5,00E-01;-0,1;FALSCH",
        "Échantillon;Fréquence (Hz);Champ (mT);Re3;Im3;simulated\na;1\u202f000;10;0,5;-0,1;FAUX",
    ],
    ids=["pandas", "R", "R, csv2", "MATLAB", "Origin", "Google Sheets", "German", "French"],
)
def test_a_table_as_other_programs_save_it(write, text):
    (signal,) = mpsctl.read_signals(write(text))
    assert (signal.sample, signal.tracer, signal.iron_kg) == ("a", "", None)
    assert (signal.drive, signal.values.tolist()) == (mpsctl.Drive(1000, 0.01), [0.5 - 0.1j])
