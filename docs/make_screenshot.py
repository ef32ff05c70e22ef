"""Remake docs/window.png from a run on the simulated rig: python -m docs.make_screenshot"""

import tempfile
from pathlib import Path

from benchmarks.window_driver import Driver
from mpsctl.gui import theme

SAMPLES = "Sample\tGlycerol %\n" + "\n".join(
    f"{f'glycerol-{percent}' if percent else 'water'}\t{percent}" for percent in (0, 15, 25, 36, 53, 63)
)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        driver = Driver(Path(folder))
        window = driver.window
        try:
            theme.apply(theme.LIGHT)
            window.measure.editor.fast.setChecked(True)
            driver.enter_protocol("1000, 2000", "10", SAMPLES)
            driver.measure(until="Insert glycerol-63")
            driver.wait(lambda: not window.session.progress)
            driver.wait_s(0.3)
            window.grab().save(str(Path(__file__).with_name("window.png")))
        finally:
            window.session.close()


if __name__ == "__main__":
    main()
