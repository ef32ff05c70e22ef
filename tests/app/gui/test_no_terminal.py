"""Rigs and other labs' files, with no text editor and no command."""

import math
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtWidgets import QToolTip

import mpsctl
from mps_hardware.rig import QUESTIONS
from mpsctl.gui import theme
from mpsctl.gui.plots import _Axis
from mpsctl.gui.rig_dialog import rig_fields
from mpsctl.rigs.loading import load_rig

TRACE = Path(__file__).parents[2] / "cases" / "traces" / "siglent.csv"


def choose(user, text):
    menu = user.window.top_bar.rig_menu
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == text).trigger()


def test_a_rig_is_set_up_in_a_form_edited_and_found_in_the_menu(start, tmp_path):
    user, path = start(), tmp_path / "mine.toml"
    assert all(any(getattr(f, "path", None) == key and f.tip for f in rig_fields()) for key in QUESTIONS)
    choose(user, "Set up a new rig…")
    dialog = user.form_dialog()
    user.fill(dialog.form, name="mine", driver="simulated", mv_per_a="-1", sensitivity_mt_per_a="0,66")
    user.click(dialog.go_button)
    assert dialog.form.errors["current_monitor.mv_per_a"].text()
    user.fill(dialog.form, mv_per_a="100")
    user.pick_file(dialog.go_button, path)
    assert user.session.rig.name == "mine" and len(user.session.rig.open_questions()) == 4
    first = path.read_text("utf-8")

    choose(user, "Edit this rig…")
    dialog = user.form_dialog()
    user.fill(dialog.form, mode="voltage", gain="20", inductance_uh="20", resistance_ohm="0,1")
    user.click(dialog.go_button)
    assert user.session.rig == load_rig(path) and not user.session.rig.open_questions()
    assert "# A Rogowski probe is blind to DC" in path.read_text("utf-8")
    assert [old.read_text("utf-8") for old in tmp_path.glob("mine.records/*")] == [first]

    choose(user, "realistic")
    choose(user, str(path))
    assert user.session.rig.name == "mine"
    user.show_tab(user.window.bench.tabs, "Set-up")
    user.pick_file(user.window.bench.setup.bundle_button, tmp_path / "help.zip")
    user.wait_for_work()
    with ZipFile(tmp_path / "help.zip") as bundle:
        assert "findings.json" in bundle.namelist()


def test_a_trace_opens_by_way_of_a_preview(start, tmp_path):
    user = start()
    analyse = user.window.analyse
    user.go_to(analyse)
    for number in (1, 2):
        user.pick_file(analyse.open_button, TRACE)
        dialog = user.form_dialog()
        user.wait(dialog.outcome.text)
        assert "“amplitude”" in dialog.outcome.text() and len(dialog.plots.charts) == 3
        names = [dialog.form.editors["signal"].itemText(place) for place in (2, 3)]
        user.fill(dialog.form, signal=names[0], field=names[1], amplitude_mt="10", sample=f"vial {number}")
        user.wait(lambda dialog=dialog: "A5/A3" in dialog.outcome.text())
        dialog.adds.setChecked(number == 2)
        user.click(dialog.go_button)
        user.wait(lambda number=number: analyse.analysed and len(analyse.analysed.signals) == number)
        user.wait_for_work()
    (expected,) = mpsctl.import_signals(TRACE, signal="CH1", field="CH2", amplitude_t=0.01)
    assert analyse.analysed.signals[1].values == pytest.approx(expected.values)
    assert analyse.tabs.currentWidget() is analyse.grids["signals"]

    (tmp_path / "list.csv").write_text(f"file,sample,signal,field,amplitude_mt\n{TRACE},listed,CH1,CH2,10\n")
    user.pick_file(analyse.open_button, tmp_path / "list.csv")
    user.wait(lambda: analyse.analysed.signals[0].sample == "listed")


def test_a_loop_shows_at_once_and_may_then_be_labelled(start):
    user = start()
    analyse = user.window.analyse
    user.go_to(analyse)
    user.pick_file(analyse.open_button, TRACE.parents[1] / "files" / "loop-A-m.csv")
    dialog = user.form_dialog()
    assert [signal.unit for signal in analyse.analysed.signals] == ["A/(m s)"]
    user.fill(dialog.form, sample="gel")
    user.click(dialog.go_button)
    user.wait(lambda: analyse.analysed.signals[0].sample == "gel")


def test_runs_show_numbers_are_compared_and_follow_the_dark_theme(user, monkeypatch):
    runs, sense = user.window.runs, user.window.sense
    user.measure("Sample\tBatch\tIron\na\tone\t0.2\nb\ttwo\t0.2\nc\tthree\t0.2")
    user.go_to(runs)
    user.wait(lambda: runs.shown)
    user.select(runs.table, 0)
    user.wait(lambda: runs.numbers.rowCount() == 3 and runs.plots.views and runs.plots.views[1].chart)
    told, view = [], runs.plots.views[1]
    monkeypatch.setattr(QToolTip, "showText", lambda _place, text, _widget: told.append(text))
    series = view.chart.series[0]
    view._plot.scene().sigMouseMoved.emit(
        view._box.mapViewToScene(QPointF(series.x[0], math.log10(series.y[0])))
    )
    assert "Harmonic: 3" in told[0]

    user.click(runs.compare_button)
    user.wait_for_work()
    page = sense.comparing.result.page
    assert "three" in page.toPlainText() and "pass" in page.toPlainText()
    for wanted in (theme.DARK, theme.LIGHT):
        theme.apply(wanted)

        def paper(wanted=wanted):
            picture = page.document().resource(2, "0")
            return picture.pixelColor(1, 1).name() == wanted.card and picture.width() > 0.85 * page.width()

        user.wait(paper)


@pytest.mark.parametrize("width_px", [120, 350, 900])
@pytest.mark.parametrize("ends", [(0.89, 5), (0.89, 15), (0.2, 2000), (3, 3.5)])
def test_labels_of_a_log_axis_keep_clear_of_each_other(qtbot, ends, width_px):
    low, high = np.log10(ends)
    ((_, ticks),) = _Axis("bottom").logTickValues(low, high, width_px, None)
    assert ticks and (np.diff(ticks) * width_px / (high - low) > 40).all()
