"""STOP, Esc and closing the window, in every phase; and faults."""

from functools import partial

import pytest
from PySide6.QtCore import Qt

from mps_hardware.bench import open_bench
from mps_hardware.simulated.daq import SimulatedDaq
from mpsctl.gui import plots
from mpsctl.storage.run import Run
from tests.app.gui.endless import until_cancelled


@pytest.fixture
def card(monkeypatch):
    """What the card was told, in order."""
    told = []

    def watch(name):
        original = getattr(SimulatedDaq, name)

        def watched(self, *arguments, **named):
            told.append(name)
            return original(self, *arguments, **named)

        monkeypatch.setattr(SimulatedDaq, name, watched)

    for name in ("play", "go_safe", "close"):
        watch(name)
    return told


def live(user):
    user.start_live()


def nulling(user):
    user.show_tab(user.window.bench.tabs, "Nulling")
    user.start_live()


def calibration_prompt(user):
    user.show_tab(user.window.bench.tabs, "Set-up")
    user.click(user.window.bench.setup.buttons["coil"])
    user.wait(lambda: user.stage.question)


def calibration(user):
    calibration_prompt(user)
    user.press(Qt.Key.Key_Space)
    user.wait(lambda: user.session.rig_thread.is_driving)


def prompt(user, **averaging):
    user.enter_protocol(**averaging)
    user.start_run()
    user.answer_until("Insert water")


def settling(user):
    user.enter_protocol("Sample\tWait\nwater\t1000", fast=False)
    user.start_run()
    user.answer_until("Insert water")
    user.press(Qt.Key.Key_Space)


def bursts(user):
    prompt(user, fast=False, rest_s="0.15")
    user.press(Qt.Key.Key_Space)
    user.wait(lambda: user.window.top_bar.drive.text() == "DRIVE ON")


def paused(user):
    prompt(user)
    user.click(user.window.measure.view.pause_button)
    user.press(Qt.Key.Key_Space)
    user.wait(lambda: user.session.rig_thread.control.is_waiting)


def hold_the_worker(user):
    """Whatever is asked of it next is still due when STOP comes, however quick it would be."""
    user.session.compute("hold", "Holding", until_cancelled, print)


def dictionary(user):
    hold_the_worker(user)
    user.enter_protocol()
    user.start_run()
    user.answer_until("Insert thick")
    assert user.session.is_working("live fit")


def whole_run(user):
    user.enter_protocol()
    user.start_run()
    user.answer_until()


def fitting(user):
    hold_the_worker(user)
    whole_run(user)
    assert user.session.is_working("fit")


def saving(user):
    whole_run(user)
    user.wait_for_work()
    hold_the_worker(user)
    user.pick_file(user.window.results.report_button, path := user.session.folder / "report.html")
    assert user.session.is_working(f"save {path}")


PHASES = {live: None, nulling: None, calibration_prompt: None, calibration: None}
PHASES |= dict.fromkeys((prompt, settling, bursts, paused, dictionary), "stopped by the operator")
PHASES |= dict.fromkeys((fitting, saving), "complete")


@pytest.fixture
def slow_calibration(monkeypatch):
    """A calibration's simulated rig runs in real time, so that it can be caught in the act."""
    monkeypatch.setattr("mpsctl.rigs.calibrating.connect", partial(open_bench, real_time=True))


def assert_safe_and_kept(user, card, status):
    assert card[-2:] == ["go_safe", "close"]
    assert not user.session.progress
    assert not user.stage.isVisible()
    assert user.session.rig.records.coil is None
    if status:
        run = Run(user.window.measure.path)
        assert run.status == status
        assert run.info()["acquisitions_stored"] >= user.window.measure.view.bar.value() >= 1


@pytest.mark.usefixtures("slow_calibration")
def test_stop_works_in_every_phase_and_each_new_run_starts_after_it(user, card):
    for number, (phase, status) in enumerate(PHASES.items()):
        phase(user)
        if number % 2:
            user.click(user.window.top_bar.stop_button)
        else:
            user.press(Qt.Key.Key_Escape)
        played = card.count("play")
        user.wait(lambda: not user.session.activity)
        assert card.count("play") <= played + 1, phase.__name__
        assert_safe_and_kept(user, card, status)
        assert user.window.top_bar.drive.text() == "Drive off"
    whole_run(user)
    user.wait_for_work()
    assert user.window.results.shown.fit.residual < 0.01
    assert not list(user.session.folder.glob("*.html"))


@pytest.mark.usefixtures("slow_calibration")
@pytest.mark.parametrize("phase", PHASES)
def test_closing_stops_the_drive_and_keeps_the_data(user, card, phase):
    phase(user)
    user.window.close()
    user.wait(lambda: not user.window.isVisible())
    assert not user.session.activity
    assert_safe_and_kept(user, card, PHASES[phase])


def test_escape_stops_the_drive_from_a_dialog_a_menu_and_a_cell_editor(user):
    def dialog():
        user.click(user.editor.open_button)
        return user.dialog()

    def menu():
        (box := user.editor.study.editors["mode"]).showPopup()
        return box.view()

    def cell():
        table = user.editor.table
        table.edit(index := table.model().index(0, 0))
        return table.indexWidget(index)

    for opened in (dialog, menu, cell):
        user.start_live()
        user.go_to(user.window.measure)
        user.press(Qt.Key.Key_Escape, opened())
        assert user.session.is_stopping, opened.__name__
        user.wait(lambda: not user.session.activity)


def test_a_stopped_run_resumes_from_the_list_and_a_sample_can_be_repeated(user):
    dictionary(user)
    user.press(Qt.Key.Key_Escape)
    user.wait(lambda: not user.session.activity)
    results, view = user.window.results, user.window.measure.view
    user.go_to(results)
    user.wait(lambda: results.runs.rows)
    user.select(results.runs.list, 0)
    user.click(results.resume_button)
    user.wait(lambda: user.session.activity)
    user.answer_until("Insert thick")
    assert view.samples.item(0, 3).text() == "Measured"
    view.samples.selectRow(0)
    user.click(view.repeat_button)
    user.prompts.clear()
    user.answer_until()
    assert user.prompts == ["Insert thick", "Remove thick", "Insert water", "Remove water"]
    run = Run(user.window.measure.path)
    assert run.status == "complete"
    assert [signal.sample for signal in run.signals(attempt=2)] == ["water"]


def test_a_rig_fault_is_told_plainly_and_the_window_goes_on(user, card):
    user.start_live()
    faults = user.window.bench.simulator.faults
    faults.add("amplifier-off")
    user.wait(lambda: not user.session.activity)
    assert "amplifier" in user.message.lower() and "Unexpected" not in user.message
    assert card[-2:] == ["go_safe", "close"]
    faults.clear()
    user.start_live()
    assert user.session.activity == "live" and not user.message


def test_a_window_that_cannot_zero_the_output_stays_open_and_says_so(user):
    user.start_live()
    user.window.bench.simulator.faults.add("usb-unplugged")
    user.window.close()
    user.wait(lambda: not user.session.activity)
    assert user.window.isVisible()
    assert user.message.startswith("SWITCH THE AMPLIFIER OFF")
    assert user.window.top_bar.drive.text() == "DRIVE UNKNOWN"


def test_a_broken_plot_does_not_end_a_run(user, monkeypatch):
    def broken(*_):
        raise ZeroDivisionError("broken")

    monkeypatch.setattr(plots.ChartView, "draw", broken)
    fitting(user)
    user.wait(lambda: "could not be drawn" in user.window.measure.view.plots.notice.text())
    assert Run(user.window.measure.path).status == "complete"
