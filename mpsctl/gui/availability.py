"""Whether a window can open here. Qt aborts the whole process where it cannot, so ask first."""

import os
import subprocess
import sys

from mps_analysis.errors import InputError

_OTHERS_WORK = "Every other mpsctl command works without it."
_PROBE = "from PySide6.QtGui import QGuiApplication; QGuiApplication([])"
_LINUX_PACKAGES = (
    "libegl1 libgl1 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0"
)
_LINUX_ADVICE = f"On Debian or Ubuntu, Qt needs: sudo apt install {_LINUX_PACKAGES}"


def require_screen() -> None:
    is_linux = sys.platform.startswith("linux")
    if is_linux and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError(
            "The window needs a screen, and neither DISPLAY nor WAYLAND_DISPLAY is set. "
            f"Start it on a desktop, or log in with `ssh -X`. {_OTHERS_WORK}"
        )
    try:
        import PySide6.QtWidgets  # noqa: F401
    except ModuleNotFoundError:
        raise InputError(
            f"The window needs Qt, which is not installed: pip install PySide6-Essentials\n{_OTHERS_WORK}"
        ) from None
    except ImportError as error:
        advice = (
            _LINUX_ADVICE if is_linux else "Reinstall it: pip install --force-reinstall PySide6-Essentials"
        )
        raise InputError(
            f"The window needs Qt, which cannot load: {error}\n{advice}\n{_OTHERS_WORK}"
        ) from None
    if is_linux:
        probe = subprocess.run(
            [sys.executable, "-c", _PROBE],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )
        if probe.returncode:
            said = "".join(f"  {line}\n" for line in probe.stderr.splitlines() if line.startswith("qt."))
            raise InputError(
                f"The window cannot open a screen (DISPLAY is {os.environ.get('DISPLAY', 'not set')}). "
                f"Qt says:\n{said}Check that this screen exists and is yours. {_LINUX_ADVICE}\n{_OTHERS_WORK}"
            )
