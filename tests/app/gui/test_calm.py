"""Nothing moves, nothing shouts, and a run goes on where it was left."""

from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QLabel, QLineEdit, QTextEdit

import mpsctl
from mpsctl.rigs.loading import TEMPLATE


def place_of(widget):
    return widget.mapTo(widget.window(), QPoint()), widget.size()


def test_messages_prompts_and_warnings_move_nothing_and_esc_in_a_dialog_spares_a_waiting_run(user):
    view = user.window.measure.view
    user.enter_protocol("Sample\tTracer\nnothing\tempty\nwater\t", mode="sweep")
    start = place_of(user.editor.start_button)
    user.session.told.emit("fault", "A long message.\n" * 20)
    user.qtbot.wait(1)
    assert place_of(user.editor.start_button) == start
    user.start_run()
    user.answer_until("Measure nothing again?")
    user.qtbot.wait(1)
    add = place_of(view.add_button)
    shown = [each.text() for each in user.window.findChildren(QLabel) if each.isVisible()]
    assert sum("seems absent" in text for text in shown) == 1

    user.click(view.add_button)
    dialog = user.form_dialog()
    user.press(Qt.Key.Key_Escape, dialog.form.editors["name"])
    assert not dialog.isVisible() and not user.session.is_stopping
    user.press(Qt.Key.Key_Escape)
    user.wait_for_work()
    user.qtbot.wait(1)
    assert user.message and place_of(view.add_button) == add


def test_the_fit_follows_each_vial_and_a_complete_run_takes_another_after_a_restart(user, start, rig_file):
    view = user.window.measure.view
    user.enter_protocol()
    user.start_run()
    user.answer_until("Insert thick")
    user.wait(lambda: view.fit.curves)
    tiles, (curve, measured) = {tile.name: tile for tile in view.tiles.tiles}, view.plots.charts[1].series
    assert 10 < float(tiles["Core diameter"].number) < 30 and tiles["Ms"].state == "assumed"
    nearest = abs(curve.x - measured.x[0]).argmin()
    assert abs(curve.y[nearest] / measured.y[0] - 1) < 0.03
    user.answer_until()
    path = user.window.measure.path
    user.window.close()

    later = start()
    later.session.choose_rig(str(rig_file))
    later.go_to(later.window.measure)
    later.pick_file(later.editor.earlier_button, path)
    view = later.window.measure.view
    later.wait(view.isVisible)
    later.click(view.add_button)
    later.fill(later.form_dialog().form, name="extra")
    later.wait(lambda: later.session.activity)
    later.answer_until()
    assert [signal.sample for signal in mpsctl.read_signals(path)] == ["water", "thick", "extra"]


def test_a_new_rig_is_offered_drives_that_it_allows_and_keeps_each_steps_findings(start, tmp_path):
    text = TEMPLATE.read_text("utf-8").replace('driver = "ni"', 'driver = "simulated"')
    for answer in ('"current"', "20", "15", "0.1", "0.66", "20"):
        text = text.replace('= "?"', f"= {answer}", 1)
    (tmp_path / "new.toml").write_text(text, "utf-8")
    user = start()
    user.session.choose_rig(str(tmp_path / "new.toml"))
    bench = user.window.bench
    user.go_to(user.window.measure)
    assert len([each for each in user.editor.findChildren(QLineEdit) if each.isVisible()]) <= 5
    user.type_cell(0, 0, "water")
    assert user.checked().plan and bench.live and not bench.refusal.text()
    assert 0 < float(user.window.vial.form.editors["amplitude_mt"].text()) <= 3

    user.go_to(bench)
    user.show_tab(bench.tabs, "Set-up")
    found = []
    for step in ("delay", "check"):
        user.click(bench.setup.buttons[step])
        user.answer_until()
        found.append(set(bench.setup.findings.entries))
    assert found[0] < found[1]


def test_a_newcomer_finds_out_what_a3_means(user):
    user.go_to(user.window.vial)
    table = user.window.vial.view.table
    assert "third harmonic" in table.horizontalHeaderItem(1).toolTip()
    user.click(user.window.glossary_button)
    assert "third harmonic" in user.form_dialog().findChild(QTextEdit).toPlainText()
