"""Folders of runs: listed, compared, and fitted one by one."""

import csv
import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import openpyxl
import pytest

import mpsctl
from mpsctl.acquisition.acquire import acquire
from tests.app.small_runs import WATER, small_protocol, small_rig
from tests.messages import names

pytestmark = pytest.mark.filterwarnings("always::mps_analysis.errors.DataWarning")
LABELS = {
    "a.h5": ("vivotrax-like", "lot 1"),
    "b.h5": ("perimag-like", "lot 10"),
    "c.h5": ("perimag-like", "=1+1"),
    "may/b.h5": ("perimag-like", "Lot 9"),
}
IN_ORDER = ["=1+1", "Lot 9", "lot 10", "lot 1"]
DAMAGED = {"cut.h5", "empty.h5"}
FOREIGN = {"notes.txt", "other.h5", "export.csv"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, (tracer, batch) in LABELS.items():
        protocol = small_protocol(samples=[WATER | {"tracer": tracer, "batch": batch, "iron_mg": 0.2}])
        acquire(protocol, small_rig(), folder / name)
    (folder / "cut.h5").write_bytes((folder / "a.h5").read_bytes()[:3000])
    (folder / "empty.h5").touch()
    (folder / "notes.txt").write_text("Monday")
    h5py.File(folder / "other.h5", "w").close()
    mpsctl.export(folder / "a.h5", folder / "export.csv")
    return folder


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_folder_is_listed_by_tracer_and_batch_and_other_files_are_named(folder, cli):
    printed = cli("info", folder, "--json").json
    assert [run["batch"] for run in printed["runs"]] == IN_ORDER
    assert {(run["status"], run["simulated"]) for run in printed["runs"]} == {("complete", True)}
    left_out = {(each["path"], each["damaged"]) for each in printed["left_out"]}
    assert left_out == {(str(folder / name), name in DAMAGED) for name in DAMAGED | FOREIGN}
    assert printed == mpsctl.as_json(mpsctl.list_runs(folder)) == mpsctl.describe(folder)
    shown = cli("info", folder)
    assert shown.status == 0 and all(name in shown.out + shown.err for name in DAMAGED | FOREIGN)


def test_the_list_goes_to_a_workbook_with_labels_as_text(folder, cli, tmp_path):
    assert cli("info", folder, "--out", tmp_path / "runs.xlsx").status == 0
    columns = {
        cells[0].value: cells[1:] for cells in openpyxl.load_workbook(tmp_path / "runs.xlsx").active.columns
    }
    assert [(cell.value, cell.data_type) for cell in columns["Batch"]] == [(batch, "s") for batch in IN_ORDER]


def test_the_list_follows_corrections_and_verifying_finds_damaged_bursts(folder, cli, tmp_path):
    path = shutil.copy(folder / "a.h5", tmp_path)
    mpsctl.amend(path, "water", batch="lot 2")
    with h5py.File(path, "r+") as file:
        file["acquisitions/000001/signal_v"][0, 0] += 1
    assert [(run.batch, run.damaged) for run in mpsctl.list_runs(tmp_path).runs] == [("lot 2", ())]
    verified = cli("info", tmp_path, "--verify")
    assert verified.status == 2 and names(verified.err, "/acquisitions/000001")


def test_a_folder_is_compared_as_its_runs_are(folder, cli, tmp_path):
    outcome = cli("compare", folder, "--out", tmp_path / "lots.csv", "--json")
    entries = outcome.json["entries"]
    assert [entry["batch"] for entry in entries] == [run["batch"] for run in outcome.json["runs"]] == IN_ORDER
    by_name = mpsctl.as_json(mpsctl.compare([run["path"] for run in outcome.json["runs"]]))
    assert entries == by_name["entries"]
    assert all(name in outcome.err for name in DAMAGED | FOREIGN)
    ratios = [float(row["A5/A3"]) for row in rows_of(tmp_path / "lots.csv")]
    assert ratios == pytest.approx([entry["metrics"]["a5_a3"] for entry in entries])


def test_a_folder_of_tables_is_compared_and_an_empty_one_refused(folder, tmp_path):
    (tmp_path / "notes.txt").write_text("Monday")
    with pytest.raises(mpsctl.InputError, match=tmp_path.name):
        mpsctl.compare(tmp_path)
    for name in ("b", "c"):
        mpsctl.export(folder / f"{name}.h5", tmp_path / f"{name}.csv")
    assert [entry.file for entry in mpsctl.compare(tmp_path).entries] == ["b.csv", "c.csv"]


def test_imported_drives_that_nearly_agree_are_compared_as_one(folder):
    signal = replace(mpsctl.read_signals(folder / "export.csv")[0], periods_averaged=None, time_s=None)
    drives = [
        mpsctl.Drive(hz, 1e-3 * mt) for hz, mt in ((1000, 10), (1000.2, 10.01), (999.9, 10.02), (1000, 11))
    ]
    lots = [replace(signal, drive=drive, batch=f"lot {number}") for number, drive in enumerate(drives)]
    assert [e.passes for e in mpsctl.compare(lots, reference="lot 0").entries] == [True, True, True, None]


def test_each_input_gets_its_own_fit_and_row(folder, cli, tmp_path):
    for day, name in (("monday", "a.h5"), ("friday", "b.h5")):
        (tmp_path / day).mkdir()
        shutil.copy(folder / name, tmp_path / day / "run.h5")
    inputs = [tmp_path / "monday", tmp_path / "friday", folder / "cut.h5"]
    printed = cli("fit", *inputs, "--each", "--draws", 40, "--out", tmp_path / "sizes.csv", "--json").json
    *fitted, failed = printed["runs"]
    assert failed["fit"] is failed["core_nm"] is None and names(failed["reason"], folder / "cut.h5")
    assert [row["tracer"] for row in fitted] == ["perimag-like", "vivotrax-like"]
    for row, cells in zip(fitted, rows_of(tmp_path / "sizes.csv"), strict=False):
        core_nm = 1e9 * mpsctl.size_distribution(mpsctl.load_fit(row["fit"]), "core", "volume").median
        written = float(cells["Core diameter, median by volume (nm)"])
        assert row["core_nm"] == pytest.approx(core_nm) == written
        assert (row["saturation_ka_m"], row["saturation_source"]) == (360, "assumed")
        shown = cli("info", row["fit"], "--json").json["fits"][0]
        assert shown["medians"]["core"]["volume"]["median"] == row["core_nm"]
        assert names(cli("info", row["fit"]).out, f"{core_nm:.3g}")

    # A fit goes with the run beside it, though another run has the same name.
    fit = shutil.copy(fitted[0]["fit"], tmp_path / "friday")
    assert names(cli("info", tmp_path / "friday" / "run.h5").out, f"{fitted[0]['core_nm']:.3g}")
    for given in (inputs[:2], [*(day / "run.h5" for day in inputs[1::-1]), fit]):
        assert [entry.fit is not None for entry in mpsctl.compare(given).entries] == [True, False]


def test_listing_runs_loads_no_solver_and_no_reader_of_tables(folder):
    program = "import sys, mpsctl; mpsctl.describe(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program, folder], capture_output=True, text=True, check=True
    )
    assert not {"scipy", "numba", "matplotlib", "openpyxl", "mpsctl.exchange"} & set(loaded.stdout.split())
