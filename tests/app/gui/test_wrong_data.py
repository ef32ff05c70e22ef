"""The window mends or withholds what the commands do. All data are simulated."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PySide6.QtCore import Qt

import mpsctl
from mpsctl.acquisition.chamber import Chamber

CASES = Path(__file__).parents[2] / "cases" / "mistakes"


@pytest.mark.parametrize(("name", "vial"), [("iron-slip", "glycerol-36"), ("mislabelled", "glycerol-63")])
def test_a_vial_with_a_wrong_label_is_named_and_spoils_no_estimate(user, name, vial):
    results = user.open(CASES / f"{name}.csv")
    (fit,) = results.analysed.fits
    assert [name for name, _ in fit.left_out_samples] == [vial] and fit.verdict.kind == "left-out"
    assert vial in results.view.caveat.line.text()
    irons_kg = [each.iron_kg for each in user.estimate("iron") if each.sample != vial]
    assert irons_kg == pytest.approx([0.2227e-6] * 5, rel=0.01)


def test_opposite_phases_give_no_size_prediction_or_estimate(user):
    user.open(CASES / "conjugate.csv")
    assert not any(chart.series for chart in user.sheet("Particles").figures[0].panels.charts)
    predicted = user.sheet("Predict")
    assert "exp(-i" in predicted.notice and not predicted.tiles
    assert not user.estimate("iron") and "exp(-i" in user.message


def test_a_wrong_unit_gives_no_fit(user):
    results = user.open(CASES / "pa-s.csv")
    assert not results.analysed.fits and "Pa s" in results.view.caveat.line.text()


def test_a_trace_of_doubtful_wiring_asks_for_it_with_its_amplitude(user, tmp_path):
    times_s = np.arange(400) / 1e5
    angles = 2e3 * np.pi * times_s
    signal = 3 * np.cos(angles - 0.3) + 0.3 * np.cos(3 * angles - 3) + 0.05 * np.cos(5 * angles - 0.7)
    rows = np.column_stack([times_s, signal, np.sin(angles)])
    np.savetxt(tmp_path / "lag.csv", rows, delimiter=",", header="t (s),signal,field", comments="")
    results = user.open(tmp_path / "lag.csv")
    dialog = user.form_dialog()
    asked = {key for key, editor in dialog.form.editors.items() if editor.isVisible()}
    assert asked >= {"field_kind", "polarity", "amplitude_mt"}
    user.fill(dialog.form, amplitude_mt="10")
    user.wait_for_work()
    assert "A5/A3" not in dialog.outcome.text() and not results.analysed
    user.fill(dialog.form, field_kind="current", polarity="normal", signal_kind="voltage")
    user.wait(lambda: "A5/A3" in dialog.outcome.text())
    dialog.reject()


def test_a_clipped_trace_gives_no_harmonics(user):
    results = user.open(CASES / "clipped-hard.csv")
    dialog = user.form_dialog()
    user.fill(dialog.form, amplitude_mt="10")
    user.wait_for_work()
    assert "is clipped" in dialog.outcome.text() and not results.analysed
    dialog.reject()


@pytest.mark.parametrize("forgets_the_vial", [False, True])
def test_a_wrong_standard_or_empty_is_left_out_of_a_run(user, monkeypatch, forgets_the_vial):
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, CASES / "bad-standard.toml")
    user.session.remember("fast", True)
    user.start_run()
    if forgets_the_vial:
        user.answer_until("Insert unknown (20 ug)")
        monkeypatch.setattr(Chamber, "empty", lambda *_: None)
        user.press(Qt.Key.Key_Space)
        user.wait(lambda: user.stage.question and user.stage.question.no)
        user.click(user.stage.no_button)  # Do not measure it again.
    user.answer_until()
    user.wait_for_work()
    analysed = user.window.results.analysed
    page = " ".join([*analysed.summaries[0].notes, *user.sheet("Overview").cautions])
    assert "3 ug (really 30) was left out" in page
    assert any("held a sample" in note for note in analysed.notes) == forgets_the_vial
    assert float(re.search(r"unknown \(20 ug\) is ([\d.]+) \(.*?\) µg", page)[1]) == pytest.approx(
        20, rel=0.02
    )


def test_an_outdated_fit_gives_no_estimate(user, tmp_path):
    run = tmp_path / "run.h5"
    fit_path = mpsctl.measure(CASES / "outdated.toml", CASES / "rig.toml", run).fit_path
    mpsctl.amend(run, "v5", iron_mg=0.2, reason="weighed again")
    estimator = user.open(run).estimator
    estimator.reference.setCurrentText("other files…")
    user.name_files(fit_path)
    assert not user.estimate("iron") and "out of date" in user.message


def test_a_transfer_function_of_unknown_kind_starts_no_run(user, tmp_path):
    shutil.copy(CASES / "chain-per-moment.csv", tmp_path)
    protocol = (CASES / "outdated.toml").read_text() + 'analysis = { transfer = "chain-per-moment.csv" }'
    (tmp_path / "protocol.toml").write_text(protocol)
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, tmp_path / "protocol.toml")
    checked = user.checked()
    assert not checked.plan and "transfer per" in str(checked.faults)
