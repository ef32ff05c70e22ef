"""The user's own columns reach every result, and every result can be written as a table."""

import csv
import pickle
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from openpyxl.chart import BarChart, Reference

import mpsctl
from mpsctl import DataWarning, Drive, Estimate, InputError, Signal
from mpsctl.display.blocks import Table
from mpsctl.fileio.sample_list import read_sample_list
from mpsctl.views.estimates import estimates_view
from tests.messages import naming

KEPT = Path(__file__).parents[2] / "formats"
AMENDED = {"Animal": "007", "Day": 3, "Unit": "=B2", "Tissue mass (mg)": 21.5}


def found(name, iron_mg, details=None):
    ends = (0.9e-6 * iron_mg, 1.1e-6 * iron_mg)
    return Estimate(
        sample=name,
        tracer="",
        time_s=None,
        status="ok",
        quantity="iron",
        iron_kg=iron_mg * 1e-6,
        iron_interval_kg=ends,
        details=details or {},
    )


def rows_of(path, sheet=0, heading_row=1):
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    headings, *rows = list(openpyxl.load_workbook(path).worksheets[sheet].values)[heading_row - 1 :]
    return [dict(zip(headings, row, strict=True)) for row in rows]


def workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["run-2b.h5", "harmonics-1c.csv", "measurement-1c.mdf", "fit-3b.h5"])
def test_every_stored_format_keeps_the_users_columns(name):
    signals = mpsctl.load_fit(KEPT / name).signals if "fit" in name else mpsctl.read_signals(KEPT / name)
    assert signals[0].vial.details == AMENDED


@pytest.mark.parametrize("name", ["table.csv", "table.xlsx", "one.mdf"])
@pytest.mark.filterwarnings("ignore:.*About")
def test_they_pass_through_an_export(tmp_path, name):
    own = AMENDED | {"Temp": "warm", "Time (s)": 4.5, "Größe": "1-2"}
    signal = replace(mpsctl.read_signals(KEPT / "run-2b.h5")[0], details=own)
    assert mpsctl.read_signals(mpsctl.export(signal, tmp_path / name))[0].details == own


def test_they_pass_through_a_protocol_and_a_correction(tmp_path, cli):
    protocol = mpsctl.load_protocol(KEPT / "protocol-1c.toml")
    mpsctl.save_protocol(protocol, tmp_path / "again.toml")
    assert mpsctl.load_protocol(tmp_path / "again.toml").samples == protocol.samples
    run = shutil.copy(KEPT / "run-2b.h5", tmp_path)
    assert cli("amend", run, "--sample", "liver", "--detail", "Unit=", "--detail", "Day=4").status == 0
    assert mpsctl.read_signals(run)[0].details == {"Animal": "007", "Day": 4, "Tissue mass (mg)": 21.5}


def test_a_list_tells_numbers_from_names(write, tmp_path):
    text = "Sample;Animal;Well;Mass (mg);Day;Comment\na;007;1E5;12,5;1;fat\nb;100;1-2;lost;2;\n"
    assert [sample["details"] for sample in read_sample_list(write(text), 9)] == [
        {"Animal": "007", "Well": "1E5", "Mass (mg)": 12.5, "Day": 1, "Comment": "fat"},
        {"Animal": "100", "Well": "1-2", "Mass (mg)": "lost", "Day": 2},
    ]
    path = workbook(tmp_path / "list.xlsx", ["Sample", "Cage"], ["a", "1.10"], ["b", 1.234], ["c", "007"])
    assert [sample["details"]["Cage"] for sample in read_sample_list(path, 9)] == ["1.10", 1.234, "007"]


def test_an_animal_tells_vials_apart_and_a_files_name_does_not(write):
    lines = ["sample,Animal,Record,frequency_hz,amplitude_mt,harmonic,real,imag"]
    lines += [f"liver,{a},r{a}{mt},1000,{mt},{n},{a / n},0" for a in (1, 2) for mt in (5, 9) for n in (3, 5)]
    signals = mpsctl.read_signals(write("\n".join(lines)))
    assert [signal.details["Animal"] for signal in signals] == [1, 1, 2, 2]
    assert len({signal.vial for signal in signals}) == 2


def test_a_manifest_averages_only_the_repeats_of_one_animal(write, tmp_path):
    lines = ["file,sample,as_repeats,Animal,Shelf"]
    for number in range(4):
        signal = Signal(drive=Drive(1000, 0.01), harmonics=[3], values=[number + 1])
        mpsctl.export(signal, tmp_path / f"{number}.csv")
        lines.append(f"{number}.csv,liver,yes,{number // 2},s{number}")
    signals = mpsctl.import_manifest(write("\n".join(lines)))
    assert [(signal.values[0], signal.details["Animal"]) for signal in signals] == [(1.5, 0), (3.5, 1)]


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    own = {"Note": "=1+1", "Animal": "007", "Cage": "1-2", "Error": "#N/A", "Day": 3, "Status": "dead"}
    path = mpsctl.write_table([found("a", 0.05, own)], tmp_path / "a.xlsx", sources=[KEPT / "run-2b.h5"])
    (row,) = rows_of(path)
    assert {name: row[name] for name in own} == own | {"Status": "ok"}
    assert (row["detail: Status"], row["Simulated"]) == ("dead", "no")
    assert [row[f"Iron{end} (mg)"] for end in ("", ", 95% low", ", 95% high")] == [0.05, 0.045, 0.055]
    assert {cell.data_type for cell in openpyxl.load_workbook(path).active[2]} == {"s", "n"}
    assert any("run-2b.h5" in line["Detail"] for line in rows_of(path, -1))
    assert rows_of(mpsctl.write_table([found("a", 0.05, own)], tmp_path / "a.csv"))[0]["Note"] == "'=1+1"


def test_iron_for_each_gram_and_millilitre():
    own = {"Body weight (g)": 25, "Dose (mg/kg)": 5, "wet_mass_mg": 200, "Volume (µl)": 50}
    estimates = [found("a", 0.02, own), found("b", 0.02, {"wet_mass_mg": "lost"})]
    first, second = mpsctl.as_json(estimates)["estimates"]
    assert {key: value for key, value in first.items() if "_per_" in key} == {
        "iron_mg_per_g": 0.1,
        "iron_interval_mg_per_g": [0.09, 0.11],
        "iron_mg_per_ml": 0.4,
        "iron_interval_mg_per_ml": [0.36, 0.44],
    }
    assert second["iron_mg_per_g"] is None


def test_a_column_on_screen_has_one_unit_and_a_view_reaches_the_window():
    view = estimates_view([found("a", 0.062), found("b", 5.904e-4)])
    (table,) = view.blocks(Table)
    assert [float(row[table.header.index("Iron (µg)")].split()[0]) for row in table.rows] == [62, 0.59]
    assert pickle.loads(pickle.dumps(view.listings[0])).cells() == view.listings[0].cells()


def test_appending_keeps_a_chart_and_takes_a_mass_that_was_weighed_later(tmp_path):
    rows = [["Plate 7"], ["Sample", "Mass (mg)"], ["b", 100], [], ["a", 200], ["spare", 300]]
    book = openpyxl.load_workbook(workbook(tmp_path / "in.xlsx", *rows))
    chart = BarChart()
    chart.add_data(Reference(book.active, 2, 3, 2, 6))
    book.active.add_chart(chart, "A9")
    book.active.column_dimensions.group("B", "Z")
    book.create_sheet("Notes").append(["Each sample was weighed before its iron was read"])
    book.active["E3"].number_format = "0%"
    book.save(tmp_path / "in.xlsx")
    with pytest.warns(DataWarning, match=naming("c")):
        estimates = [found(name, 0.02) for name in "abc"]
        out = mpsctl.write_table(estimates, tmp_path / "out.xlsx", append_to=tmp_path / "in.xlsx")
    assert [row["Iron per Mass (mg/g)"] for row in rows_of(out, heading_row=2)] == [0.2, None, 0.1, None]
    with zipfile.ZipFile(tmp_path / "in.xlsx") as old, zipfile.ZipFile(out) as new:
        assert new.read("xl/charts/chart1.xml") == old.read("xl/charts/chart1.xml")


@pytest.mark.parametrize(
    ("rows", "named"),
    [([["a", 150]], ("a", 150, 200)), ([["a", 200], ["a", 200]], ("a", 2)), ([["other", 1]], ("in.xlsx",))],
)
def test_a_workbook_that_does_not_match_is_refused(tmp_path, rows, named):
    path = workbook(tmp_path / "in.xlsx", ["Sample", "Mass (mg)"], *rows)
    with pytest.raises(InputError, match=naming(*named)):
        mpsctl.write_table([found("a", 0.02, {"Mass (mg)": 200})], tmp_path / "out.xlsx", append_to=path)
    assert list(tmp_path.iterdir()) == [path]


def test_iron_is_appended_in_the_unit_of_the_sheet(tmp_path):
    path = workbook(tmp_path / "in.xlsx", ["Sample", "Mass (g)", "Fe (ng)"], ["a", 0.5])
    (row,) = rows_of(mpsctl.write_table([found("a", 0.02)], tmp_path / "out.xlsx", append_to=path))
    assert (row["Iron found (ng)"], row["Iron per Mass (ng/g)"]) == pytest.approx((2e4, 4e4))


def test_nothing_is_overwritten(tmp_path):
    path = workbook(tmp_path / "in.xlsx", ["Sample"], ["a"])
    before = path.read_bytes()
    with pytest.raises(InputError, match=naming("in.xlsx")):
        mpsctl.write_table([found("a", 0.02)], path, append_to=path)
    assert path.read_bytes() == before


def test_sizes_and_predictions_as_tables(tmp_path, cli):
    fit = KEPT / "fit-3.h5"
    assert cli("export", fit, "--what", "sizes", "--out", tmp_path / "sizes.xlsx").status == 0
    by_volume, stated = rows_of(tmp_path / "sizes.xlsx")[0], mpsctl.as_json(mpsctl.load_fit(fit))["fits"][0]
    assert by_volume["Core diameter (nm)"] == pytest.approx(stated["medians"]["core"]["volume"]["median"])
    assert by_volume["Ms (kA/m)"] == stated["saturation_ka_m"]
    asked = ("predict", fit, "--viscosity-mpa-s", 2, "--json", "--out")
    signal = cli(*asked, tmp_path / "signals.xlsx").json["signals"][0]
    with pytest.warns(DataWarning, match=naming("Intervals")):
        assert mpsctl.read_signals(tmp_path / "signals.xlsx")[0].values.real == pytest.approx(signal["real"])
    loop = cli(*asked, tmp_path / "loop.csv", "--what", "loop").json["loop"][0]
    first = rows_of(tmp_path / "loop.csv")[0]
    assert float(first["Coercive field (mT)"]) == pytest.approx(loop["coercive_field_mt"])


def test_the_users_columns_reach_fits_comparisons_and_info_but_no_prediction(tmp_path, cli):
    fit = mpsctl.load_fit(KEPT / "fit-3b.h5")
    assert mpsctl.as_json(fit)["fits"][0]["samples"][0]["details"] == AMENDED
    assert mpsctl.predict(fit, viscosities_pa_s=[2e-3])[0].signal.details == {}
    for command, *inputs in (["info", "run-2b.h5"], ["compare", "run-2b.h5", "harmonics-1c.csv"]):
        out = tmp_path / f"{command}.xlsx"
        assert cli(command, *(KEPT / name for name in inputs), "--out", out).status == 0
        assert AMENDED.items() <= rows_of(out)[0].items()


def test_a_mass_that_was_never_computed_is_refused(tmp_path):
    path = workbook(tmp_path / "list.xlsx", ["Sample", "Tissue mass (mg)"], ["a", "=2+2"])
    with pytest.raises(InputError, match=naming("line 2", "Tissue mass (mg)", "formulas")):
        read_sample_list(path, 9)


def test_signals_are_written_as_a_harmonic_table(tmp_path):
    signals = mpsctl.read_signals(KEPT / "run-2b.h5")
    again = mpsctl.read_signals(mpsctl.write_table(signals, tmp_path / "signals.csv"))
    for signal, read in zip(signals, again, strict=True):
        assert read.values == pytest.approx(signal.values, rel=1e-5)
