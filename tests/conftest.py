import gc
import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Tests never touch the user's own cache, and share one of their own so that each table is solved once.
os.environ.setdefault("MPSCTL_CACHE_DIR", str(ROOT / ".pytest_cache" / "dictionary"))
os.environ["MPSCTL_DATA_DIR"] = str(ROOT / ".pytest_cache" / "no-records")
# Hundreds of tests start a process, and each would compile all the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores already.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
if sys.platform == "win32":
    # Offscreen Qt finds no fonts there by itself.
    os.environ.setdefault("QT_QPA_FONTDIR", str(Path(os.environ["WINDIR"], "Fonts")))

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

with suppress(ImportError):
    import PySide6.QtWidgets  # noqa: F401

    pytest_plugins = ["pytestqt.plugin"]


def pytest_collection_modifyitems(items):
    """The longest tests and all that need the demo go first, and so to one worker.

    Then no worker waits for another's demo, and none is left with a minute's work at the end.
    """
    items.sort(key=lambda item: not {"demo", "follow"} & set(item.fixturenames))


def pytest_collection_finish():
    """Spares every collection of garbage the millions of objects that the imports made."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run an mpsctl command in this process: cli("info", path, "--json")."""
    from mpsctl.cli.app import run

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def outside_data():
    """Other labs' measurements. Most state no licence, so they are not part of the project."""
    folder = Path(os.environ.get("MPSCTL_OUTSIDE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("other labs' data are absent; MPSCTL_OUTSIDE_DATA names their folder")
    return folder


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder of `mpsctl demo`, and its JSON. All workers share it, so leave it as it is."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder, printed = base / "mpsctl-demo", base / "demo.json"
    with FileLock(base / "demo.lock"):
        if not printed.exists():
            command = [sys.executable, "-m", "mpsctl", "demo", "--out", folder, "--json"]
            printed.write_bytes(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return folder, json.loads(printed.read_bytes())
