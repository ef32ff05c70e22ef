import sys

import pytest

pytest.importorskip("PySide6.QtWidgets", exc_type=ImportError)

from PySide6.QtCore import QSettings

from mpsctl.gui.logic.worker import Worker
from mpsctl.gui.session import Session
from mpsctl.gui.window import MainWindow
from mpsctl.rigs.loading import calibration_folder
from tests.app.gui.user import User


@pytest.fixture(scope="session")
def workers():
    """Shared, since each takes seconds to start."""
    both = Worker(), Worker()
    yield both
    for worker in both:
        worker.close()


@pytest.fixture
def rig_file(tmp_path):
    """The simulated rig at a tenth of its sample rate."""
    text = (calibration_folder() / "simulated.toml").read_text(encoding="utf-8")
    path = tmp_path / "quick.toml"
    path.write_text(text.replace("sample_rate_hz = 2e6", "sample_rate_hz = 2e5"), encoding="utf-8")
    return path


@pytest.fixture
def start(qtbot, workers, tmp_path):
    """Opens a window. All of a test's windows share one settings file."""
    users, interval_s = [], sys.getswitchinterval()
    sys.setswitchinterval(0.0005)

    def open_window():
        session = Session(QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat), *workers)
        session.remember("folder", str(tmp_path / "runs"))
        users.append(User(qtbot, MainWindow(session)))
        return users[-1]

    yield open_window
    for user in reversed(users):
        user.leave()
    sys.setswitchinterval(interval_s)


@pytest.fixture
def user(start, rig_file):
    """At a window with the quick rig chosen."""
    made = start()
    made.session.choose_rig(str(rig_file))
    made.go_to(made.window.bench)
    return made
