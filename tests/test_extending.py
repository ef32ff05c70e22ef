"""The examples of CONTRIBUTING.md, applied to a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys

from tests.test_docs import ROOT, blocks

_RUN = """
import contextlib, io, json, shlex, sys
from mpsctl.cli.app import run
for command, expected in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = run(shlex.split(command))
    assert status == 0 and expected in printed.getvalue(), (command, status, printed.getvalue())
"""


def add_lines(path, changes):
    lines, place = path.read_text(encoding="utf-8").splitlines(), 0
    for change in changes:
        if change[0] == "+":
            lines.insert(place, change[1:])
        place = lines.index(change[1:], place) + 1
    path.write_text("\n".join(lines), encoding="utf-8")


def test_each_example_works(tmp_path):
    examples, commands = blocks(ROOT / "CONTRIBUTING.md")[1:], []  # The first is a diagram.
    changed = {text.split()[1].split("/")[0] for language, text in examples if language == "diff"}
    for folder in {*changed, "calibration"}:
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for language, text in examples:
        head, *lines = text.splitlines()
        if language == "console":
            commands += re.findall(r"^\$ mpsctl (.*)\n(.+)", text, re.MULTILINE)
        elif language == "diff":
            add_lines(tmp_path / head.split()[1], lines)
        else:
            (tmp_path / head.split()[1]).write_text("\n".join(lines), encoding="utf-8")
    assert len(commands) >= 5
    packages = [
        tmp_path,
        *((tmp_path if name in changed else ROOT) / name for name in ("hardware", "analysis")),
    ]
    done = subprocess.run(
        [sys.executable, "-c", _RUN],
        input=json.dumps(commands),
        cwd=tmp_path,
        env=os.environ
        | {
            "PYTHONPATH": os.pathsep.join(map(str, packages)),
            "MPSCTL_LOCK_DIR": str(tmp_path),
            "MPSCTL_CACHE_DIR": str(tmp_path / "cache"),
        },
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert done.returncode == 0, done.stderr
