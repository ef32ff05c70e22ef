"""Tables, manifests and lists of samples as people head them, and as spreadsheets save them."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import mpsctl
from mps_analysis.errors import DataWarning, InputError
from mpsctl.fileio import workbook
from mpsctl.fileio.units import parse_unit
from tests.messages import names, naming

MU0 = 4e-7 * np.pi
VALUES = np.array([3e-4 - 4e-4j, 1e-4j])
LONG = "Sample,f (Hz),Field (mT),Harmonic,Real (V),Imag (V)\na,250,10,3,3e-4,-4e-4\na,250,10,5,0,1e-4\n"
PHASE = f"{np.degrees(np.angle(VALUES[0])):.10f}"
FORMS = {
    "symbols": LONG,
    "other units": f"Vial;Frequency / kHz;H [kA/m];n;Re (µV);Im (mV)\na;0,25;{1e-5 / MU0:.14f};3;300;-0,4\n"
    f"a;0,25;{1e-5 / MU0:.14f};5;0;0,1".replace(".", ","),
    "a row of units": "sample,frequency,amplitude,harmonic,real,imag\n,Hz,Oe,-,mV,mV\n"
    "a,250,100,3,.3,-.4\na,250,100,5,0,.1",
    "units in brackets below": "sample,frequency_hz,B,harmonic,real,imag\n,[Hz],[T],,,\n"
    "a,250,.01,3,3e-4,-4e-4\na,250,.01,5,0,1e-4",
    "glued": LONG.replace("f (Hz),Field (mT)", "FrequencyHz,AmplitudeMT"),
    "magnitude and phase": f"sample,f (Hz),B (mT),harmonic,Magnitude (mV),Phase (°)\n"
    f"a,250,10,3,0.5,{PHASE}\na,250,10,5,0.1,90",
    "peak and radians": f"sample,f (Hz),Amplitude (mT),harmonic,Amplitude (mV),Phase (rad)\n"
    f"a,250,10,3,1,{np.angle(VALUES[0])}\na,250,10,5,0.2,{np.pi / 2}",
    "a column for each": "sample,f (Hz),B (mT),Re3,Im3,Re5,Im5,Re7,Im7\na,250,10,3e-4,-4e-4,0,1e-4,,",
    "as papers quote": f"sample,f (Hz),B0 (mT),A3 (mV),ph3 (deg),5th harmonic (mV),Phase H5 (°)\n"
    f"a,250,10,1,{PHASE},0.2,90",
}


def assert_is_the_table(path):
    (signal,) = mpsctl.read_signals(path)
    assert (signal.sample, signal.drive.frequency_hz, signal.unit) == ("a", 250, "V")
    assert (signal.drive.amplitude_t, signal.harmonics.tolist()) == (pytest.approx(0.01), [3, 5])
    np.testing.assert_allclose(signal.values, VALUES, atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_headers_as_people_write_them(write, recwarn, form):
    assert_is_the_table(write(FORMS[form]))
    assert not recwarn


def test_what_is_said_of_a_sample_comes_in_any_unit(write):
    header, *rows = LONG.splitlines()
    text = "\n".join(
        [f"{header},Iron (µg),Temperature (°C),η (cP),temperature_k", *(f"{r},40,25,2,298.2" for r in rows)]
    )
    (signal,) = mpsctl.read_signals(write(text))
    assert (signal.iron_kg, signal.temperature_k, signal.viscosity_pa_s) == (4e-8, 298.15, 2e-3)
    with pytest.raises(InputError, match=naming("temperature_k", 310, "Temperature (°C)", 25)):
        mpsctl.read_signals(write(text.replace("298.2", "310")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("Field (mT)", "Field"), naming("'Field'", "unit")),
        (LONG.replace("Field (mT)", "Field (mT rms)"), naming("'Field (mT rms)'", "unit")),
        (LONG.replace("\n", "\n,kHz,mT,,V,V\n", 1), r"'f \(Hz\) \(kHz\)'|frequency_hz is missing"),
        (LONG.replace("Imag (V)", "Imag (a.u.)"), naming("Imag (a.u.)", "unit")),
        (LONG.replace("Real (V),Imag (V)", "Real (emu),Imag (emu)"), "dM/dt"),
        ("sample,f (Hz),B (mT),A3,A5\na,250,10,1,2", naming("Phase (°)")),
        (FORMS["magnitude and phase"].replace("Phase (°)", "Phase"), naming("Phase (°)")),
        (FORMS["a column for each"].replace("-4e-4", ""), naming("Im3", "blank")),
    ],
    ids=range(8),
)
@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
def test_a_doubtful_header_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        mpsctl.read_signals(write(text))


@pytest.mark.parametrize(
    ("text", "base", "scale"),
    [
        ("kA/m", "T", 1e3 * MU0),
        ("mPa·s", "Pa s", 1e-3),
        ("MHz", "Hz", 1e6),
        ("MV", "V", 1e-3),
        ("mg", "kg", 1e-6),
        ("G", "T", 1e-4),
        ("µg Fe", "kg", 1e-9),
        ("10⁻³ A m²", "A m²", 1e-3),
        ("emu/g", "A m²/kg", 1),
    ],
)
def test_units(text, base, scale):
    assert (parse_unit(text).base, parse_unit(text).scale) == (base, pytest.approx(scale))


@pytest.fixture
def book(tmp_path):
    def make(name="book.xlsx", formats=None, **sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for title, rows in sheets.items():
            sheet = made.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell, code in (formats or {}).items():
                sheet[cell].number_format = code
        made.save(tmp_path / name)
        return tmp_path / name

    return make


HEAD = ["Sample", "f", "Field", "Harmonic", "Real", "Imag"]
ROWS = [
    ["Monday"],
    [],
    HEAD,
    [None, "Hz", "mT", None, "mV", "mV"],
    ["a", 250, 10, 3, 0.3, "-0,4"],
    ["a", 250, 10, 5, 0, 0.1],
]


def test_a_workbook_reads_as_its_text_would(book):
    with pytest.warns(DataWarning, match="'Notes'"):
        assert_is_the_table(book(Notes=[["Sample a was cloudy"]], Data=ROWS))


def test_every_sheet_of_harmonics_is_read(book):
    other = [["b", *row[1:]] if row[:1] == ["a"] else row for row in ROWS]
    assert [signal.sample for signal in mpsctl.read_signals(book(A=ROWS, B=other))] == ["a", "b"]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1+1", naming("formulas")),
        (datetime.date(2026, 3, 1), "line 6: Imag.*2026"),
        ("#DIV/0!", "line 6"),
    ],
)
def test_a_cell_that_holds_no_number_is_refused(book, cell, message):
    with pytest.raises(InputError, match=message):
        mpsctl.read_signals(book(Data=[*ROWS[:-1], [*ROWS[-1][:-1], cell]]))


def test_a_workbook_that_unpacks_too_far_or_is_damaged_is_refused(book):
    path = book(Data=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/more.xml", bytes(workbook.LIMIT_UNPACKED_BYTES))
    with pytest.raises(InputError, match="unpacks to"):
        mpsctl.read_signals(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(InputError, match="damaged"):
        mpsctl.read_signals(path)


def test_a_protocol_takes_its_samples_from_a_list(book, write):
    rows = [
        ["Vial", "Glycerol (vol %)", "T (°C)", "Iron (µg)"],
        [1, 0.32, 25, 222.7],
        ["water", None, 77, None],
    ]
    book("list.xlsx", {"B2": "0%"}, Samples=rows)
    path = write(
        'samples = "list.xlsx"\ndrives = [{frequency_hz = 1000, amplitude_mt = 10}]', "protocol.toml"
    )
    first, second = mpsctl.load_protocol(path).samples
    assert (first.name, first.glycerol_vol_percent, first.temperature_k, first.iron_mg) == (
        "1",
        32,
        298.15,
        0.2227,
    )
    assert second == mpsctl.Sample(name="water", temperature_k=350.15)
    book("list.xlsx", Samples=[["Vial", "Iron"], ["a", 222.7]])
    with pytest.raises(InputError, match=naming("'Iron'", "unit")):
        mpsctl.load_protocol(path)


def test_a_manifest_in_a_workbook(book, write):
    write(LONG, "a.csv")
    (signal,) = mpsctl.import_manifest(book(List=[["File", "Viscosity (Pa s)"], ["a.csv", 0.002]]))
    assert signal.viscosity_pa_s == 0.002


@pytest.mark.parametrize(
    ("sample", "drive", "unit"),
    [
        ({"viscosity_mpa_s": 0.00089}, (1000, 10), "Pa s"),
        ({}, (5, 10), "kHz"),
        ({}, (1000, 0.01), "T"),
    ],
)
def test_a_value_in_another_unit_is_asked_about_before_any_work(cli, write, sample, drive, unit):
    drives = [{"frequency_hz": drive[0], "amplitude_mt": drive[1]}]
    protocol = mpsctl.Protocol(drives=drives, samples=[{"name": "a", **sample}], periods=1, ramp_periods=1)
    try:
        said = " ".join(mpsctl.dry_run(protocol, "simulated")["notes"])
    except mpsctl.RigRefusal as refusal:
        said = str(refusal)
    assert names(said, "unit", unit)
    table = "viscosity_mpa_s,frequency_hz,amplitude_mt,harmonic,real,imag\n{},{},{},3,1,0"
    assert names(
        cli("import", write(table.format(sample.get("viscosity_mpa_s", 1), *drive))).err, "unit", unit
    )
