"""`mpsctl gui` where no window can open. These tests need no Qt themselves."""

import os
import subprocess
import sys

import pytest

_RUN = "import sys; from mpsctl.cli.app import run; sys.exit(max(run(each.split()) for each in sys.argv[1:]))"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a screen")


def mpsctl(*commands, folder, **settings):
    screenless = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "QT_QPA_PLATFORM"}
    return subprocess.run(
        [sys.executable, "-c", _RUN, *commands],
        env=screenless | settings | {"PYTHONIOENCODING": "utf-8"},
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
    )


@linux_only
def test_a_missing_screen_is_named(tmp_path):
    outcome = mpsctl("gui", folder=tmp_path)
    assert outcome.returncode == 2 and "DISPLAY" in outcome.stderr and "Traceback" not in outcome.stderr


@linux_only
def test_a_screen_that_qt_cannot_open_gives_a_message_in_place_of_an_abort(tmp_path):
    pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)
    outcome = mpsctl("gui", folder=tmp_path, QT_QPA_PLATFORM="no-such-plugin")
    assert outcome.returncode == 2 and "no-such-plugin" in outcome.stderr


def test_a_missing_qt_library_is_named_and_other_commands_work(tmp_path):
    # The working folder comes first on the path, so this stands in for Qt.
    (tmp_path / "PySide6.py").write_text('raise ImportError("libEGL.so.1: not found")', encoding="utf-8")
    outcome = mpsctl("gui", folder=tmp_path, QT_QPA_PLATFORM="offscreen")
    assert outcome.returncode == 2 and "libEGL.so.1" in outcome.stderr and "Traceback" not in outcome.stderr
    others = mpsctl("init", "measure protocol.toml --rig simulated --dry-run", folder=tmp_path)
    assert others.returncode == 0, others.stderr
