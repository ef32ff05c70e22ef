import os
import re
import subprocess
import sys

import pytest

from mpsctl.acquisition.acquire import acquire
from mpsctl.cli.app import with_wildcards
from mpsctl.cli.console import show
from mpsctl.display.blocks import Finding, Section, View
from tests.app.storage.vials import OVERWRITTEN_1, PROTOCOL, RIG

ESCAPES = "\x1b]0;title\x07\x9b2J\rover"


def test_text_from_a_file_cannot_steer_the_terminal(tmp_path, cli, write):
    protocol = PROTOCOL.model_copy(update={"notes": ESCAPES, "samples": PROTOCOL.samples[:1]})
    run = acquire(protocol, RIG, tmp_path / "run.h5")
    table = write('sample,frequency_hz,amplitude_mt,harmonic,real,imag\n"a\x1b[2J",1000,10,3,1,0\n')
    for command in (["info", run.path], ["harmonics", table], ["harmonics", table, "--sample", "b"]):
        outcome = cli(*command)
        assert "\\x1b" in outcome.out + outcome.err
        assert not set("\x1b\x07\x9b\r") & set(outcome.out + outcome.err)
    assert cli("info", run.path, "--json").json["notes"] == ESCAPES


def test_a_warning_that_is_raised_and_kept_is_told_once_in_each_command(cli):
    for _ in range(2):
        assert cli("harmonics", OVERWRITTEN_1).err.count("no sound measurement of thin") == 1


def test_wildcards_are_expanded_as_a_posix_shell_would(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run[2].h5", "run[1].h5", "other.h5"):
        (tmp_path / name).touch()
    typed = ["fit", "run[*.h5", "--sample", "what?", "--out=*.h5"]
    assert with_wildcards(typed) == ["fit", "run[1].h5", "run[2].h5", *typed[2:]]


def test_a_hint_quotes_its_path(cli, tmp_path):
    assert re.search(
        r"""measure ['"].*my rig.protocol.toml['"] --rig""", cli("init", tmp_path / "my rig").out
    )


def test_redirected_output_keeps_its_letters():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "mpsctl", "calibrate", "--help"]
    assert "A m²/s" in subprocess.run(command, capture_output=True, env=ascii_only).stdout.decode("utf-8")


@pytest.mark.parametrize("command", ["harmonics", "import"])
def test_a_large_file_is_announced_before_it_is_read(command, cli, tmp_path):
    with (tmp_path / "scope.npy").open("wb") as stream:
        stream.truncate(40_000_000)
    assert "40 MB" in cli(command, tmp_path / "scope.npy").err.splitlines()[0]


def test_a_finding_that_was_a_warning_is_told_once(capsys):
    section = Section("Scan", [], [Finding("Unchecked.", "caution"), Finding("Sharp.")])
    show(View("Scan", [section], {}, simulated=True, warnings=["Unchecked."]), as_json=False)
    told = "".join(capsys.readouterr())
    assert (told.count("Unchecked."), told.count("Sharp.")) == (1, 1)
