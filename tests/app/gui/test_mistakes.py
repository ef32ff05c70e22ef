"""Nothing is lost or misreported after a slip of the hand."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QTextEdit

import mpsctl
from mpsctl.gui.logic.draft import blank_draft
from tests.app.gui.user import TWO_SAMPLES


def states(user):
    table = user.window.measure.view.samples
    return {table.item(row, 0).text(): table.item(row, 3).text() for row in range(table.rowCount())}


def test_a_repeat_outlasts_a_close_and_the_run_resumes_with_its_gain_and_warnings(user, start):
    view = user.window.measure.view
    user.fill(user.window.bench.form, gain="50")
    user.enter_protocol("Sample\tTracer\nwater\t\nnothing\tempty\nlast\t")
    user.start_run()
    user.answer_until("Measure nothing again?")
    user.click(user.stage.no_button)
    user.answer_until("Insert last")
    assert states(user) == {"water": "Measured", "nothing": "Absent", "last": ""}
    user.select(view.samples, 0)
    user.click(view.repeat_button)
    user.press(Qt.Key.Key_Escape)
    user.wait_for_work()
    path, size = user.window.measure.path, user.window.size()
    assert size.height() <= 690
    user.window.close()

    later = start()
    later.wait(lambda: "is not finished" in later.message)
    later.click(later.window.banner.action_button)
    later.wait(lambda: later.stage.question)
    assert states(later) == {"water": "To repeat", "nothing": "Absent", "last": ""}
    info, bar = mpsctl.open_run(path).info(), later.window.measure.view.bar
    assert 0 < bar.value() == info["acquisitions_done"] < bar.maximum() == info["acquisitions_planned"]
    assert "seems absent" in later.window.measure.view.caveat.line.text()
    later.wait(lambda: later.window.bench.form.editors["receive.gain"].currentText() == "50")
    later.answer_until()
    later.wait_for_work()
    assert {"Insert water", "Insert last"} <= set(later.prompts)
    signals = mpsctl.read_signals(path)
    assert {signal.receive_gain for signal in signals} == {50} and not signals[0].warnings


def test_a_vial_is_skipped_added_and_repeated_after_the_last(user, monkeypatch):
    view, beeps = user.window.measure.view, []
    monkeypatch.setattr(QApplication, "beep", lambda: beeps.append(user.stage.property("tone")))
    user.enter_protocol()
    user.start_run()
    user.answer_until("Insert thick")
    assert beeps == ["remove", "insert", "remove", "insert"]
    user.click(view.add_button)
    dialog = user.form_dialog()
    user.fill(dialog.form, name="water")
    assert dialog.form.errors["name"].text()
    user.fill(dialog.form, viscosity_mpa_s="2,5", temperature_k="25 °C", name="extra")
    user.select(view.samples, 1)
    user.click(view.skip_button)
    user.wait(lambda: states(user)["thick"] == "Skipped")
    user.answer_until()
    user.wait_for_work()
    assert states(user) == {"water": "Measured", "thick": "Skipped", "extra": "Measured"}

    user.go_to(user.window.measure)
    user.select(view.samples, 0)
    user.click(view.repeat_button)
    user.wait(lambda: user.session.activity == "run")
    user.answer_until()
    user.wait_for_work()
    water, extra = user.window.results.analysed.signals
    assert water.time_s > extra.time_s and (extra.viscosity_pa_s, extra.temperature_k) == (2.5e-3, 298.15)


@pytest.mark.parametrize("way", ["New", "Example", "best drive"])
def test_an_unsaved_sample_table_is_replaced_only_on_request(user, way):
    user.enter_protocol("Sample\nmine")
    if way == "best drive":
        user.window.results.protocol_offered.emit(blank_draft())
    else:
        user.click(user.editor.new_button if way == "New" else user.editor.example_button)
    assert user.cell(0, 0) == "mine" and "not saved" in user.message
    user.click(user.window.banner.action_button)
    assert user.cell(0, 0) != "mine"


def test_a_saved_protocol_keeps_its_comments(user, tmp_path):
    text = "# Why.\npulses = 8  # Enough.\n[drive]\nfrequencies_hz = [500]\namplitudes_mt = [5]\n"
    text += '[[samples]]\nname = "a"\n'
    (tmp_path / "mine.toml").write_text(text)
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, tmp_path / "mine.toml")
    user.fill(user.editor.study, amplitudes_mt="2 to 6 by 2")
    saved = user.save(user.editor.save_button, tmp_path / "new.toml")
    assert (
        saved.read_text().startswith("# Why.\npulses = 8  # Enough.")
        and "[2.0, 4.0, 6.0]" in saved.read_text()
    )


def test_check_reads_the_rig_file_again(user, rig_file):
    bench = user.window.bench
    rig_file.write_text(rig_file.read_text("utf-8").replace('name = "simulated"', 'name = "edited"'), "utf-8")
    user.go_to(bench)
    user.show_tab(bench.tabs, "Set-up")
    user.click(bench.setup.buttons["check"])
    user.wait(lambda: "'edited'" in bench.setup.findings.toPlainText())
    assert [bench.tabs.tabText(place) for place in range(3)] == ["Set-up", "Nulling", "Live"]


def test_marks_of_a_fault_go_with_it(user):
    table = user.editor.table
    user.enter_protocol("Sample\tTemperature\tGlycerol %\nwater\t25\t500")
    user.checked()
    assert table.rowHeight(0) > 30
    user.paste("Sample\tViscosity\nwater\tthick")
    assert user.window.banner.level == "fault"
    user.paste(TWO_SAMPLES)
    user.checked()
    assert (table.rowHeight(0), user.message) == (30, "")


def test_a_long_message_does_not_widen_the_window_and_can_be_read_whole(user):
    size, text = user.window.size(), "\n".join(f"Fault {number}. " * 30 for number in range(20)) + "The end."
    user.session.told.emit("fault", text)
    user.click(user.window.banner.whole_button)
    assert user.form_dialog().findChild(QTextEdit).toPlainText().endswith("The end.")
    assert user.window.size() == size
