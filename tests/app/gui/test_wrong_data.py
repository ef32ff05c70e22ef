"""The window mends or withholds what the commands do. All data are simulated."""

import csv
import re
import shutil
from pathlib import Path

import pytest
from PySide6.QtCore import Qt

import mpsctl
from mpsctl.acquisition.chamber import Chamber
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
    assert "360 kA/m" in repr(user.window.analyse.analysed.tracers[fit.tracer].details)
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


@pytest.mark.parametrize("forgets_the_vial", [False, True])
def test_a_wrong_standard_or_empty_is_left_out_of_a_run(user, monkeypatch, forgets_the_vial):
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, CASES / "bad-standard.toml")
    user.editor.fast.setChecked(True)
    user.start_run()
    if forgets_the_vial:
        user.answer_until("Insert unknown (20 ug)")
        monkeypatch.setattr(Chamber, "empty", lambda *_: None)
        user.press(Qt.Key.Key_Space)
        user.wait(lambda: user.stage.question and user.stage.question.no)
        user.click(user.stage.no_button)  # Do not measure it again.
    user.answer_until()
    user.wait_for_work()
    user.wait(lambda: user.window.analyse.analysed and user.window.analyse.analysed.summary)
    page = user.window.analyse.summary.page.toPlainText()
    assert "3 ug (really 30) was left out" in page
    assert any("held a sample" in note for note in user.window.analyse.analysed.notes) == forgets_the_vial
    assert float(re.search(r"unknown \(20 ug\) is ([\d.]+)", page)[1]) == pytest.approx(0.02, rel=0.02)


def test_an_outdated_fit_gives_no_estimate(user, tmp_path):
    run = tmp_path / "run.h5"
    fit_path = mpsctl.measure(CASES / "outdated.toml", CASES / "rig.toml", run).fit_path
    mpsctl.amend(run, "v5", iron_mg=0.2, reason="weighed again")
    user.go_to(sense := user.window.sense)
    user.pick_file(sense.open_button, fit_path)
    user.wait(lambda: sense.source.text().endswith(fit_path.name))
    assert not estimated(user, "iron").result.shown and "out of date" in user.message


def test_a_transfer_function_of_unknown_kind_starts_no_run(user, tmp_path):
    shutil.copy(CASES / "chain-per-moment.csv", tmp_path)
    protocol = (CASES / "outdated.toml").read_text() + 'analysis = { transfer = "chain-per-moment.csv" }'
    (tmp_path / "protocol.toml").write_text(protocol)
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, tmp_path / "protocol.toml")
    checked = user.checked()
    assert not checked.plan and "transfer per" in str(checked.faults)


def test_one_batch_is_held_to_its_first_date(user):
    user.go_to(sense := user.window.sense)
    sense.compare(sorted((CASES / "weeks").iterdir(), reverse=True))
    user.wait_for_work()
    page = sense.comparing.result.page.toPlainText()
    assert re.findall(r"(\S+) is unlike 2026-10-01", page)[0] == "2026-11-19"
    assert re.findall("passes|FAILS", page) == ["FAILS"] * 4 + ["passes"] * 4
