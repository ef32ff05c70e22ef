"""The window mends or withholds what the commands do. All data are simulated."""

import csv
import re
from pathlib import Path

import pytest

from tests.app.gui.user import says

CASES = Path(__file__).parents[2] / "cases" / "mistakes"


def opened(user, name):
    user.go_to(analyse := user.window.analyse)
    user.pick_file(analyse.open_button, CASES / name)
    user.wait(lambda: analyse.analysed)
    user.wait_for_work()
    return analyse


def estimated(user, quantity):
    user.go_to(sense := user.window.sense)
    user.fill(sense.estimating.form, quantity=quantity)
    user.pick_file(sense.file_button, CASES / "good.csv")
    user.wait_for_work()
    return sense.estimating


@pytest.mark.parametrize(("name", "vial"), [("iron-slip", "glycerol-36"), ("mislabelled", "glycerol-63")])
def test_a_vial_with_a_wrong_label_is_named_and_spoils_no_estimate(user, tmp_path, name, vial):
    (fit,) = opened(user, f"{name}.csv").analysed.fits
    assert [name for name, _ in fit.left_out_samples] == [vial] and fit.verdict.kind == "left-out"
    table = user.save(estimated(user, "iron").saving.buttons["csv"], tmp_path / "iron.csv")
    rows = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["Iron (mg)"].split()[0]) for row in rows] == pytest.approx([0.2227] * 6, rel=0.01)


def test_opposite_phases_give_no_size_prediction_or_estimate(user):
    analyse = opened(user, "conjugate.csv")
    (shown,) = analyse.analysed.tracers.values()
    assert not any(chart.series for chart in shown.charts["distributions"])
    user.show_tab(analyse.tabs, "Predict")
    user.wait(lambda: says(analyse.predict, "exp(-i"))
    assert not analyse.predict.predicted
    assert not estimated(user, "iron").result.shown and "exp(-i" in user.message


def test_a_wrong_unit_gives_no_fit(user):
    analysed = opened(user, "pa-s.csv").analysed
    assert not analysed.fits and "Pa s" in " ".join([*analysed.notes, user.message])


def test_a_clipped_trace_gives_no_harmonics(user):
    user.go_to(analyse := user.window.analyse)
    user.pick_file(analyse.open_button, CASES / "clipped-hard.csv")
    dialog = user.form_dialog()
    user.wait(dialog.outcome.text)
    signal, field = (dialog.form.editors["signal"].itemText(place) for place in (2, 3))
    user.fill(dialog.form, signal=signal, field=field, amplitude_mt="10")
    user.wait(lambda: "is clipped" in dialog.outcome.text())
    assert "A5/A3" not in dialog.outcome.text()
    dialog.reject()


def test_a_wrong_standard_is_left_out_of_a_run(user):
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, CASES / "bad-standard.toml")
    user.editor.fast.setChecked(True)
    user.start_run()
    user.answer_until()
    user.wait_for_work()
    user.wait(lambda: user.window.analyse.analysed and user.window.analyse.analysed.summary)
    page = user.window.analyse.summary.page.toPlainText()
    assert "3 ug (really 30) was left out" in page
    assert float(re.search(r"unknown \(20 ug\) is ([\d.]+)", page)[1]) == pytest.approx(0.02, rel=0.02)
