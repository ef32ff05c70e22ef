"""`mpsctl simulate` and `mpsctl dictionary`."""

import numpy as np
import pytest

from mps_analysis.models.two_well import periodic
from mpsctl.cli.model_options import parse_range

PARTICLE = "--core-nm 20 --hydro-nm 60 --anisotropy-kj-m3 6 --viscosity-mpa-s 0.89"
SIMULATE = f"simulate {PARTICLE} --amplitude-mt 10 --frequency-hz 1000".split()
BUILD = ["dictionary", "build", "--cores-nm", "8:12:4", "--anisotropies-kj-m3", "3", "--coatings-nm", "10,20"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_simulate_gives_the_reference_signal(cli):
    (signal,) = cli(*SIMULATE, "--window", "steady", "--json").json["signals"]
    assert signal["harmonics"] == list(range(1, 34, 2))
    assert (signal["viscosity_mpa_s"], signal["amplitude_mt"], signal["simulated"]) == (0.89, 10, True)
    assert complex(signal["real"][1], signal["imag"][1]) == pytest.approx(0.14542878 + 0.00692669j, rel=1e-3)
    assert "0.1454" in cli(*SIMULATE).out


def test_simulate_takes_other_drives_models_and_several_viscosities(cli):
    options = "--viscosity-mpa-s inf --offset-mt 2 --waveform trapezoid:0.3 --highest-harmonic 101 --json"
    liquid, solid = cli(*SIMULATE, *options.split(), "--window", "burst:1:4:2").json["signals"]
    assert liquid["harmonics"] == list(range(1, 102))
    assert solid["viscosity_mpa_s"] == "inf"
    assert liquid["imag"] != pytest.approx(solid["imag"], rel=0.05)
    liquid, solid = cli(*SIMULATE, *options.split(), "--model", "langevin").json["signals"]
    assert liquid["real"] == solid["real"]


def test_simulate_reads_a_waveform_file(cli, tmp_path):
    np.savetxt(tmp_path / "shape.csv", 5 * np.cos(np.arange(64) * 2 * np.pi / 64))
    (signal,) = cli(*SIMULATE, "--waveform", tmp_path / "shape.csv", "--json").json["signals"]
    assert signal["real"] == pytest.approx(cli(*SIMULATE, "--json").json["signals"][0]["real"], abs=1e-7)


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        (SIMULATE, "--hydro-nm 19", "19 nm"),
        (SIMULATE, "--viscosity-mpa-s -1", "-1 mPa s"),
        (SIMULATE, "--core-nm nan", "nan nm"),
        (SIMULATE, "--damping 0", "damping"),
        (SIMULATE, "--highest-harmonic 0", "1 to 513"),
        (SIMULATE, "--window fourth", "fourth"),
        (SIMULATE, "--window burst:2:0", "at least 1"),
        (SIMULATE, "--waveform two-tone:2.5", "two-tone[:HARMONIC"),
        (SIMULATE, "--model debye", "neel-aligned"),
        (BUILD, "--frequency-hz 1000", "--amplitude-mt"),
        (BUILD, "--preset book", "book"),
        (BUILD, "--preset paper --cores-nm 5:30", "FROM:TO:STEP"),
        (BUILD, "--preset paper --cores-nm 30:5:1", "30:5:1"),
        (BUILD, "--preset paper --cores-nm 5:30:1e-9", "1,000,000"),
        (BUILD, "--preset paper --cores-nm 5:30:0.001 --coatings-nm 0:99:0.0002", "GB"),
        (BUILD, "--preset paper --coatings-nm -5", "-5 nm"),
        (BUILD, "--preset paper --scheduler pigeon://loft", "pigeon://loft"),
    ],
)
def test_bad_input_is_refused(cli, folder, command, options, words):
    outcome = cli(*command, *options.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
    assert not folder.exists()


def test_a_range_includes_both_ends():
    assert parse_range("--x", "0.1:0.3:0.1,7") == pytest.approx([0.1, 0.2, 0.3, 7])


def test_build_list_and_clear(cli, folder):
    built = cli(*BUILD, "--preset", "paper", "--json").json
    assert [built[key] for key in ("particles", "tables", "entries", "solved")] == [4, 12, 24, 24]
    assert "Made 0 of 24" in cli(*BUILD, "--preset", "paper").out

    tables = cli("dictionary", "list", "--json").json["tables"]
    assert [(table["cores"], table["state"]) for table in tables] == [(2, "current")] * 12
    assert "15 mT, 2000 Hz" in cli("dictionary", "list").out

    next(folder.glob("*/about.json")).write_text("{", encoding="utf-8")
    (folder / "notes.txt").write_text("mine", encoding="utf-8")
    assert "outdated" in cli("dictionary", "list").out
    assert cli("dictionary", "clear", "--outdated", "--json").json["removed"] == 1
    assert "Removed 11 tables" in cli("dictionary", "clear").out
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_the_papers_own_tables_fill_the_cache_without_the_solver(cli, monkeypatch):
    monkeypatch.delattr(periodic, "spectrum")
    assert cli("dictionary", "build", "--preset", "paper", "--json").json["entries"] == 12 * 26
    assert [table["cores"] for table in cli("dictionary", "list", "--json").json["tables"]] == [26] * 12


def test_build_refuses_a_cache_that_cannot_be_written(cli, folder):
    folder.write_text("in the way", encoding="utf-8")
    outcome = cli(*BUILD, "--preset", "paper")
    assert outcome.status == 2
    assert "MPSCTL_CACHE_DIR" in outcome.err
