import csv
import math
from pathlib import Path

import pytest

from mpsctl.workflows.modes import summarise_run

EXAMPLES = Path(__file__).parents[3] / "examples"


def measure_file(user, path):
    user.go_to(user.window.measure)
    user.window.measure.setCurrentWidget(user.editor)
    user.pick_file(user.editor.open_button, path)
    user.editor.fast.setChecked(True)
    user.start_run()


def finish(user):
    user.answer_until()
    user.wait_for_work()
    assert user.message.startswith("Saved")


def test_a_fit_estimates_advises_a_drive_and_follows_a_time_series_live(user, tmp_path):
    window, sense = user.window, user.window.sense
    user.enter_protocol("Sample\tViscosity\nwater\t0.89\nthin\t2.08\nmedium\t5\nthick\t15.33")
    user.start_run()
    finish(user)
    fit_path = user.save(window.analyse.saving.buttons["h5"], tmp_path / "standards-fit.h5")

    user.go_to(sense)
    user.show_tab(sense.tabs, "Estimate")
    user.click(sense.estimate_button)
    user.wait_for_work()
    with user.save(sense.estimating.saving.buttons["csv"], tmp_path / "estimates.csv").open(
        encoding="utf-8-sig"
    ) as table:
        found = [float(row["Viscosity (mPa s)"].split()[0]) for row in csv.DictReader(table)]
    assert found == pytest.approx([0.89, 2.08, 5, 15.33], rel=0.03)

    user.show_tab(sense.tabs, "Optimize")
    user.fill(sense.optimizing.form, viscosity_range_mpa_s="1, 2, 3")
    user.click(sense.optimize_button)
    assert sense.optimizing.form.errors["viscosity_range_mpa_s"].text() and not user.session.progress
    user.fill(sense.optimizing.form, viscosity_range_mpa_s="1, 10", frequencies_hz="1000", amplitudes_mt="10")
    user.click(sense.optimize_button)
    user.wait_for_work()
    assert "10 mT, 1000 Hz" in sense.optimizing.result.page.toPlainText(), user.message
    user.click(sense.protocol_button)
    user.wait_for_work()
    assert user.editor.study.editors["drive.frequencies_hz"].text() == "1000"
    user.start_run()
    finish(user)
    # A simulated sample that states no viscosity is water.
    (row,) = window.analyse.summary.shown.view.sections[0].blocks[-1].rows
    assert float(row[1].split()[0]) == pytest.approx(0.89, rel=0.03)

    user.pick_file(window.analyse.open_button, window.measure.path)
    user.wait_for_work()
    assert window.analyse.summary.shown.view.sections[0].blocks[-1].rows == [row]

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
    assert float(view.reading.text().split()[0]) == pytest.approx(truth_mpa_s, rel=0.05)
    finish(user)
    assert window.analyse.summary.isVisible() and len(window.analyse.summary.shown.pictures) == 2


@pytest.mark.parametrize(
    ("example", "words"), [("amplitude-sweep", "A3"), ("dilution", "ng"), ("loops", "receive")]
)
def test_each_mode_shows_and_saves_its_summary(user, tmp_path, example, words):
    measure_file(user, EXAMPLES / f"{example}.toml")
    finish(user)
    analyse = user.window.analyse
    summary = summarise_run(user.window.measure.path)
    shown = analyse.summary.page.toPlainText()
    assert analyse.summary.isVisible() and words in shown and not analyse.analysed.fits
    assert all(sentence in shown for sentence in (*summary.results, *summary.cautions))
    user.pick_file(analyse.saving.buttons["svg"], tmp_path / "figure.png")
    user.wait_for_work()
    assert len(list(tmp_path.glob("figure*.png"))) == len(summary.drawings) > 0
