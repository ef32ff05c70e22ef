"""What would take all memory or all day is refused before any work."""

import tomllib

import pytest

from mps_analysis.errors import InputError
from mpsctl.protocol import load_protocol
from tests.app.storage.vials import KEPT
from tests.messages import names

PROTOCOL = (
    "drive = {frequencies_hz = [1000], amplitudes_mt = [10]}\nsamples = [{name = 'a', viscosity_mpa_s = 1}]\n"
)
TABLE = "viscosity_mpa_s,frequency_hz,amplitude_mt,harmonic,real,imag\n"
TABLE += "".join(f"1,1000,10,{n},{0.5**n},0.01\n" for n in range(3, 15, 2))
SIMULATE = "simulate --core-nm 20 --hydro-nm 60 --anisotropy-kj-m3 6"
USUAL = {"--viscosity-mpa-s": 1, "--frequency-hz": 1000, "--amplitude-mt": 10}


def must_not_run(*_, **__):
    pytest.fail("the work was begun")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (".".join("a" * 40_000) + " = 1", "20 parts"),
        ("[" + " . ".join(["'a=b'"] * 40_000) + "]", "20 parts"),
        ('note = """ \' """\nx = {' + ".".join("a" * 40_000) + " = 1}", "20 parts"),
        ("".join(f"k{n} = 1\n" for n in range(150_000)), "110,000 keys"),
        ("".join(f"[k{n}]\n" for n in range(150_000)), "110,000 keys"),
        ("x = [" + "1," * 900_000 + "]", "400,000 entries"),
    ],
    ids=["dotted", "heading", "inline", "keys", "tables", "list"],
)
def test_a_toml_file_beyond_all_sense_is_not_parsed(write, monkeypatch, text, cause):
    monkeypatch.setattr(tomllib, "loads", must_not_run)
    with pytest.raises(InputError, match=cause):
        load_protocol(write(PROTOCOL + text, "protocol.toml"))


def test_dots_and_signs_in_text_are_no_keys(write):
    notes = "1." * 100 + "=" * 100
    assert (
        load_protocol(write(f"# {notes}\nnotes = '''{notes}'''\n{PROTOCOL}", "protocol.toml")).notes == notes
    )


def test_many_faults_take_one_parsing_and_few_suggestions(write, monkeypatch):
    calls, loads = [], tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: calls.append("parse") or loads(text))
    monkeypatch.setattr("difflib.get_close_matches", lambda *_, **__: calls.append("suggest") or [])
    with pytest.raises(InputError, match="100 faults"):
        load_protocol(write(PROTOCOL + "".join(f"k{n}\xa0= 1\n" for n in range(300)), "protocol.toml"))
    assert calls == ["parse"] + ["suggest"] * 100


@pytest.fixture
def no_solving(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mps_analysis.models.solve_unchecked", must_not_run)
    monkeypatch.setattr("mps_analysis.dictionary.Dictionary._build", must_not_run)


@pytest.mark.parametrize("value", ["1e-300", "1e300"])
@pytest.mark.parametrize("option", [*USUAL, "--damping", "--saturation-ka-m", "--temperature-k"])
def test_an_absurd_value_is_not_simulated(cli, no_solving, option, value):
    outcome = cli(*SIMULATE.split(), *(part for pair in (USUAL | {option: value}).items() for part in pair))
    assert (outcome.status, outcome.err.splitlines()[-1][:8]) == (2, "Refused:")


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE.replace("\n1,", "\n1e-300,"), "--as-stated", "1e-300 mPa s"),
        (TABLE.replace(",1000,", ",1e-300,"), "", "1e-300 Hz"),
        (TABLE, "--damping 1e-300", "damping is 1e-300"),
        (TABLE, "--cores-nm 1e-300", "1e-300 nm"),
        (TABLE, "--window burst:2:999999999", "number of periods"),
        (TABLE, "--highest-harmonic 100000000", "highest harmonic"),
        (TABLE, "--cores-nm 5:30:0.001", "4,500,180 particles"),
    ],
    ids=range(7),
)
def test_an_absurd_fit_is_not_begun(cli, write, no_solving, monkeypatch, table, options, cause):
    monkeypatch.setattr("mps_analysis.dictionary.memory._limits", lambda: [(4e9, "the cap")])
    outcome = cli("fit", write(table), "--out", "fit.h5", "--transfer", "delay", *options.split())
    assert outcome.status == 2
    assert cause in outcome.err


def test_an_absurd_viscosity_is_neither_measured_nor_predicted(cli, write, no_solving):
    protocol = write(PROTOCOL.replace("= 1}", "= 1e-300}"), "protocol.toml")
    assert cli("measure", protocol, "--rig", "simulated", "--dry-run").status == 2
    assert cli("predict", KEPT / "fit-1.h5", "--viscosity-mpa-s", "1e-300").status == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("table.csv", TABLE[:-5] + "\0" * 300),
        ("table.csv", TABLE + "\0" * 300),
        ("table.csv", TABLE + "# a long remark\n" * 5000 + "\0" * 4096 + "1,1000,10,15,0.1,0\n"),
        (
            "protocol.toml",
            "drive = {frequencies_hz = [1000], amplitudes_mt = [10]}\n"
            "[[samples]]\nname = 'a'\nviscosity_mpa_s = 3" + "\0" * 80,
        ),
    ],
    ids=["in a row", "after a row", "far within", "protocol"],
)
def test_text_with_zero_bytes_is_refused(cli, write, name, text, encoding):
    path = write(text.encode(encoding), name)
    outcome = (
        cli("info", path) if name == "table.csv" else cli("measure", path, "--rig", "simulated", "--dry-run")
    )
    assert outcome.status == 2
    assert names(outcome.err, name, "zero bytes", "line")
