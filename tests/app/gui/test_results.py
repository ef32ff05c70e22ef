"""The Results page, through its widgets. All data are simulated."""

import csv
import html
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyqtgraph import FillBetweenItem, PlotWidget
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtWidgets import QLabel, QLineEdit, QPushButton

import mpsctl
from mpsctl.acquisition.acquire import acquire
from mpsctl.exchange.table import write_table
from mpsctl.protocol import Protocol
from mpsctl.rigs.loading import load_rig

TESTS = Path(__file__).parents[2]
CASES, TRACER = TESTS / "cases", TESTS / "formats" / "tracer-2.toml"
FOUR = "Sample\tViscosity\nwater\t0.89\nthin\t2.08\nmedium\t5\nthick\t15.33"
CTRL = Qt.KeyboardModifier.ControlModifier


def numbers(sheet):
    return {tile.name: float(tile.number) for tile in sheet.tiles if tile.number != "–"}


def correct(user):
    user.click(user.window.results.amend_button)
    return user.form_dialog()


def test_a_refit_takes_what_is_known_and_two_swapped_labels_are_mended_at_once(user):
    results, path = user.window.results, user.measure(FOUR)
    user.sheet("Particles")
    results.fitting.samples.item(1).setCheckState(Qt.CheckState.Unchecked)
    user.click(results.fitting.folds[0].button)
    user.fill(results.fitting.known, tem_nm="18,5")
    user.click(results.fitting.button)
    user.wait_for_work()
    fit = mpsctl.load_fit(Path(user.message.removeprefix("Saved ")))
    assert len(fit.viscosities_pa_s) == 3 and fit.options.known.tem_m == pytest.approx(18.5e-9)
    user.open(path)
    assert results.analysed.left_out == {"thin"} and results.fitting.known.editors["tem_nm"].text() == "18.5"

    dialog = correct(user)
    dialog.sample.setCurrentText("medium")
    user.fill(dialog.form, viscosity_mpa_s="15,33")
    dialog.sample.setCurrentText("thick")
    user.fill(dialog.form, viscosity_mpa_s="5", temperature_k="25")
    user.click(dialog.go_button)
    user.wait(lambda: "temperature_k" in dialog.fault.text())
    user.fill(dialog.form, temperature_k="")
    user.click(dialog.go_button)
    user.wait_for_work()
    assert [sample.viscosity_mpa_s for sample in mpsctl.Run(path).samples] == [0.89, 2.08, 15.33, 5]
    assert "out of date" in user.sheet("Predict").notice


def test_sliders_move_all_curves_to_the_commands_numbers_and_leave_nothing_behind(user):
    results = user.open(CASES / "mistakes" / "good.csv")
    fit, sliders = results.shown.fit, results.sliders
    before = user.sheet("Predict")
    assert sliders.setting.drive == max(fit.drives, key=lambda d: (d.amplitude_t, d.frequency_hz))
    for knob in (sliders.viscosity, sliders.temperature, sliders.amplitude, sliders.frequency):
        slider, earlier = knob.slider, results.view.plots.charts
        handle = QPoint(
            9 + round((slider.width() - 18) * slider.value() / slider.maximum()), slider.height() // 2
        )
        user.qtbot.mousePress(slider, Qt.MouseButton.LeftButton, pos=handle)
        user.qtbot.mouseMove(slider, handle + QPoint(15, 0))
        user.qtbot.mouseRelease(slider, Qt.MouseButton.LeftButton, pos=handle + QPoint(15, 0))
        dragged = []
        sliders.changed.connect(lambda dragged=dragged: dragged.append(sliders.sheet))
        user.wait(lambda dragged=dragged: dragged)
        for old, new in zip(earlier, results.view.plots.charts, strict=True):
            assert not np.allclose(old.series[-1].y, new.series[-1].y, rtol=1e-4), knob.name
    rested = user.sheet("Predict")
    assert numbers(dragged[0]) == pytest.approx(numbers(rested), rel=0.02) != numbers(before)
    viscosity_pa_s, kelvin, drive = sliders.setting
    asked = {
        "frequencies_hz": [drive.frequency_hz],
        "amplitudes_t": [drive.amplitude_t],
        "temperatures_k": [kelvin],
    }
    (psf,) = mpsctl.predict(fit, what="psf", viscosities_pa_s=[viscosity_pa_s], **asked)
    assert numbers(rested)["PSF width"] == pytest.approx(psf.numbers["psf_width_mt"].value, rel=2e-3)

    # Filled as one outline, a loop's band would be hollow where those of its branches overlap.
    filled = [
        item
        for item in results.view.plots.views[1].findChild(PlotWidget).items()
        if isinstance(item, FillBetweenItem)
    ]
    loop = rested.figures[0].panels.charts[1].series[-1]
    middles = [
        QPointF(x, y)
        for x, y in zip(loop.x, np.mean(loop.band, axis=0), strict=True)
        if abs(x) < 0.99 * loop.x.max()
    ]
    assert all(any(item.path().contains(point) for item in filled) for point in middles)

    user.click(sliders.viscosity.slider)
    assert sliders.viscosity.slider.value() == pytest.approx(500, abs=5)
    user.type(sliders.temperature.editor, "20")
    assert user.window.banner.level == "fault"
    user.type(sliders.viscosity.editor, "900")
    thick = numbers(user.sheet("Predict"))
    assert not user.message
    results.prediction.setCurrentText("Best drive")
    user.open(TRACER)
    assert results.view.sheet.name in ("", "Prediction") and numbers(results.view.sheet) != thick
    assert numbers(user.sheet("Predict"))["SAR"] > 0 and sliders.viscosity.value < 1
    assert results.simulated.isVisible() and "Residual" not in [t.name for t in user.sheet("Overview").tiles]


def test_a_report_is_of_the_viscosity_typed_under_predict(user, tmp_path):
    results = user.open(TRACER)
    user.type(results.sliders.viscosity.editor, "7,77")
    report = html.unescape(user.save(results.report_button, tmp_path / "report.html").read_text("utf-8"))
    assert "7.77" in report
    stated = mpsctl.load_fit(user.export("Tracer file", tmp_path / "tracer.toml"))
    assert stated.simulated and stated.statement


def test_a_static_curve_opens_like_any_other_file(user, tmp_path):
    results = user.open(TESTS.parent / "examples" / "lab" / "vsm.csv")
    assert results.analysed.fits[0].residual < 0.003
    for tab in ("Overview", "Signals", "Particles"):
        assert user.sheet(tab).figures
    assert not user.sheet("Predict").tiles
    results.prediction.setCurrentText("χ and M(B)")
    assert user.sheet("Predict").figures and user.sheet("Details").tiles
    user.select(results.topics, results.topics.count() - 1)
    saved = user.export("Methods paragraph", tmp_path / "methods.txt").read_text("utf-8")
    assert results.view.sheet.notes == [saved.strip()] == [mpsctl.methods_paragraph(results.shown.fit)]


def test_a_trace_with_a_clear_sine_opens_in_two_clicks_and_can_be_corrected(user, monkeypatch):
    path, results = CASES / "traces" / "siglent.csv", user.window.results
    user.go_to(results)
    clicks, click = [], user.qtbot.mouseClick
    monkeypatch.setattr(user.qtbot, "mouseClick", lambda *given: clicks.append(click(*given)))
    user.click(results.open_button)
    user.dialog().findChild(QLineEdit, "fileNameEdit").setText(str(path))
    user.click(next(b for b in user.dialog().findChildren(QPushButton) if b.text() == "&Open"))
    dialog = user.form_dialog()
    assert [key for key, editor in dialog.form.editors.items() if editor.isVisible()] == [
        "amplitude_mt",
        "sample",
        "viscosity_mpa_s",
    ]
    user.type(dialog.focusWidget(), "10")
    user.wait(lambda: results.analysed)
    (expected,) = mpsctl.import_signals(path, signal="CH1", field="CH2", amplitude_t=0.01)
    assert len(clicks) == 2 and results.analysed.signals[0].values == pytest.approx(expected.values)
    monkeypatch.undo()

    user.fill(correct(user).form, amplitude_mt="12")
    user.wait(lambda: results.analysed and results.analysed.signals[0].drive.amplitude_t == 0.012)
    assert len(results.runs.rows) == 1


def test_channels_that_are_named_by_numbers_are_picked_from_lists(user):
    results = user.open(path := CASES / "traces" / "keysight-3ch.csv")
    user.fill(user.form_dialog().form, signal="2: channel 1", field="3: channel 2", amplitude_mt="10")
    user.wait(lambda: results.analysed)
    (expected,) = mpsctl.import_signals(path, signal="CH1", field="CH2", amplitude_t=0.01)
    assert results.analysed.signals[0].values == pytest.approx(expected.values)


def test_fifteen_loops_are_one_sample_whose_picture_shows_and_no_drive_is_dropped_unsaid(user, tmp_path):
    (folder := tmp_path / "gel").mkdir()
    phases = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    for hertz in (10e3, 20e3, 30e3, 40e3, 50e3):
        for tesla in (5.02655e-3, 15e-3, 30e-3):
            rows = (
                phases / (2 * np.pi * hertz),
                tesla * np.sin(phases),
                np.tanh(60 * tesla * np.sin(phases - 0.2)),
            )
            heading = "time (s),field (T),M (A m2/kg)"
            np.savetxt(
                folder / f"{hertz}-{tesla}.csv",
                np.transpose(rows),
                delimiter=",",
                header=heading,
                comments="",
            )
    results = user.open(*folder.iterdir())
    assert {signal.sample for signal in results.analysed.signals} == {"gel"}
    assert results.view.plots.isVisible() and results.view.plots.charts and results.view.sheet.tiles
    assert (results.drive.currentText(), results.drive.itemText(0)) == ("30 mT, 50 kHz", "5.03 mT, 10 kHz")

    two = [
        replace(s, viscosity_pa_s=v, sample=str(v)) for s in results.analysed.signals for v in (1e-3, 2e-3)
    ]
    write_table(two, tmp_path / "two.csv")
    user.window.open_data([tmp_path / "two.csv"])
    user.wait(lambda: results.analysed and len(results.analysed.signals) == 30)
    user.session.stop()
    user.sheet("Details")
    user.select(results.topics, 1)
    assert "of the 15 drives" in results.view.caption.text()


def test_runs_are_searched_and_compared_without_a_rig(start, rig_file, tmp_path):
    hostile, drive = "<h1>A & B</h1>", {"frequencies_hz": [1000], "amplitudes_mt": [10]}
    for name, operator in (("monday", "Ada"), (hostile, "Bo")):
        samples = [{"name": hostile, "tracer": "perimag-like"}]
        protocol = Protocol(name=name, operator=operator, drive=drive, samples=samples, pulses=2)
        acquire(protocol, load_rig(rig_file), tmp_path / "runs" / operator / "run.h5")
    (tmp_path / "runs" / "cut.h5").write_bytes((tmp_path / "runs" / "Ada" / "run.h5").read_bytes()[:3000])
    user = start()
    user.go_to(results := user.window.results)
    runs = results.runs
    user.wait(lambda: len(runs.rows) == 3)
    user.qtbot.keyClicks(runs.search, "ada PERIMAG")
    assert [row.name for row in runs.rows] == ["monday"]
    runs.search.clear()
    user.select(runs.list, 0)
    user.select(runs.list, 1, CTRL)
    assert len(user.sheet("Compare").tiles) == len(user.column("Name")) == 2
    user.click(results.together_button)
    assert len(user.sheet("Overview").tables["Samples"].rows) == 2
    for shown in user.window.findChildren(QLabel):
        assert shown.textFormat() == Qt.TextFormat.PlainText or "<h1>" not in shown.text()
    user.select(runs.list, 2)
    user.wait_for_work()
    assert "cut.h5 is damaged" in user.message and not results.view.sheet.tiles

    saved_in = user.session.folder
    user.pick_file(runs.folder_button, saved_in / "Ada")
    user.wait(lambda: len(runs.rows) == 1)
    assert user.session.folder == saved_in


def test_compare_shows_the_numbers_that_fail(user, tmp_path):
    signals = mpsctl.read_signals(CASES / "mistakes" / "good.csv")
    thickest = max(signal.viscosity_pa_s for signal in signals)
    for name, share in (("a", 1), ("b", 1), ("c", 0.5)):
        own = [
            replace(
                s, batch=name, values=s.values * (share if s.viscosity_pa_s == thickest else 1), repeats=None
            )
            for s in signals
        ]
        write_table(own, tmp_path / f"{name}.csv")
    results = user.open(*sorted(tmp_path.glob("?.csv")))
    user.click(results.together_button)
    assert numbers(user.sheet("Compare"))["Fail"] == 1
    assert user.column("Result")[:2] == ["passes"] * 2 and user.column("Result")[2].startswith("FAILS")
    (table, *_) = results.view.sheet.tables.values()
    first, second, third = user.column(next(heading for heading in table.header if heading.startswith("A3")))
    assert first == second != third
    with user.export("Tables", tmp_path / "out.csv").open(encoding="utf-8-sig") as saved:
        assert len(list(csv.DictReader(saved))) == 3
