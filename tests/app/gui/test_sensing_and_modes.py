import math
from pathlib import Path

import openpyxl
import pytest

from mpsctl.workflows.modes import summarise_run

EXAMPLES = Path(__file__).parents[3] / "examples"


def measure_file(user, path):
    user.go_to(user.window.measure)
    user.window.measure.setCurrentWidget(user.editor)
    user.pick_file(user.editor.open_button, path)
    user.session.remember("fast", True)
    user.start_run()


def finish(user):
    user.answer_until()
    user.wait_for_work()
    assert user.message.startswith("Saved")


def test_a_fit_estimates_advises_a_drive_and_follows_a_time_series_live(user, tmp_path):
    window, results = user.window, user.window.results
    user.enter_protocol("Sample\tViscosity\nwater\t0.89\nthin\t2.08\nmedium\t5\nthick\t15.33")
    user.start_run()
    finish(user)
    fit_path = user.export("Fit", tmp_path / "standards-fit.h5")
    user.estimate("viscosity")
    found = [float(cell.split()[0]) for cell in user.column("Viscosity found (mPa s)")]
    assert found == pytest.approx([0.89, 2.08, 5, 15.33], rel=0.03)

    user.sheet("Predict")
    results.prediction.setCurrentText("Best drive")
    user.fill(results.sensing, viscosity_range_mpa_s="1, 2, 3")
    user.click(results.optimize_button)
    assert results.sensing.errors["viscosity_range_mpa_s"].text() and not user.session.progress
    user.fill(results.sensing, viscosity_range_mpa_s="1, 10", frequencies_hz="1000", amplitudes_mt="10")
    user.click(results.optimize_button)
    assert user.sheet("Predict").tiles[0].number == "10 mT, 1 kHz", user.message
    user.click(results.protocol_button)
    user.wait_for_work()
    assert user.editor.study.editors["drive.frequencies_hz"].text() == "1000"
    user.start_run()
    finish(user)
    # A simulated sample that states no viscosity is water.
    (cell,) = user.column("Viscosity found (mPa s)")
    assert float(cell.split()[0]) == pytest.approx(0.89, rel=0.03)
    user.open(window.measure.path)
    assert user.column("Viscosity found (mPa s)") == [cell]

    gelation = (EXAMPLES / "gelation.toml").read_text(encoding="utf-8")
    shorter = gelation.replace("points = 16", "points = 3").replace("periods = 10", "periods = 20")
    fit_path.with_name("gelation.toml").write_text(shorter, encoding="utf-8")
    measure_file(user, fit_path.with_name("gelation.toml"))
    user.answer_until("Remove gel")
    view = window.measure.view
    user.wait(
        lambda: (
            view.plots.charts and len(view.plots.charts[0].series[0].x) == 3 and len(view.plots.charts) == 2
        )
    )
    truth_mpa_s = 12 ** (1 - math.exp(-120 / 200))
    assert float(view.tiles.tiles[0].number) == pytest.approx(truth_mpa_s, rel=0.05)
    finish(user)
    assert results.isVisible() and len(results.analysed.summaries[0].figures) == 2


@pytest.mark.parametrize("example", ["amplitude-sweep", "dilution", "loops"])
def test_each_mode_shows_and_saves_its_summary(user, tmp_path, example):
    measure_file(user, EXAMPLES / f"{example}.toml")
    finish(user)
    results, summary = user.window.results, summarise_run(user.window.measure.path)
    sheet = user.sheet("Overview")
    assert sheet.tiles and sheet.figures and not results.analysed.fits
    assert set(summary.cautions) <= set(results.view.caveat.texts)
    assert user.export("Figure", tmp_path / "figure.png").stat().st_size
    assert len(openpyxl.load_workbook(user.export("Tables", tmp_path / "tables.xlsx")).sheetnames) > 2
