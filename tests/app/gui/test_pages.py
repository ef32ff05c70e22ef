import numpy as np
import pytest
from PySide6.QtCore import Qt

from mps_analysis.drive import Drive, Window
from mpsctl.gui import theme
from mpsctl.protocol import Protocol, load_protocol, save_protocol
from mpsctl.rigs.loading import load_rig

ONE_DRIVE = {"frequencies_hz": [1000], "amplitudes_mt": [10]}


def test_without_a_rig_the_simulated_one_is_offered_and_then_marked(start):
    user = start()
    bar = user.window.top_bar
    assert not bar.simulated.isVisible()
    user.click(user.window.vial.welcome.simulated_button)
    user.go_to(user.window.bench)
    assert bar.simulated.isVisible() and bar.rig_button.text() == "Rig: simulated"
    user.session.choose_rig("paper")
    assert not bar.simulated.isVisible() and not user.window.bench.simulator_strip.isVisible()
    user.show_tab(user.window.bench.tabs, "Live")
    user.click(user.window.bench.drive_button)
    assert not user.session.activity and 'marked "?"' in user.window.bench.refusal.text()


def test_the_live_signal_less_its_background_is_the_vial_s_until_the_background_goes_stale(user):
    bench = user.window.bench
    strip, simulator = bench.simulator_strip, bench.simulator

    def take_background():
        user.click(bench.background_button)
        user.wait(lambda: "fresh" in bench.background_state.text())

    def assert_stale(cause):
        user.wait(lambda: cause in bench.background_state.text())
        user.wait_for_pulses()
        assert not bench.live.frame.is_subtracted

    user.start_live()
    take_background()
    user.click(strip.insert_button)
    user.wait_for_pulses(3)
    harmonics = np.array([1, 3, 5])
    truth = simulator.sample.moment_rate_harmonics(Drive(1000, 0.01), Window("burst", 2, 0, 20), harmonics)
    truth = truth * simulator.true_receive_response(1000 * harmonics)
    np.testing.assert_allclose(bench.live.frame.signal_v[harmonics - 1], truth, rtol=0.02)
    user.wait(lambda: len(bench.plots.charts) == 4 and user.window.top_bar.field.text() == "10.00 mT")

    user.press(Qt.Key.Key_Left, strip.knob)
    assert_stale("gradiometer")
    take_background()
    user.fill(bench.form, amplitude_mt="5")
    assert_stale("drive")
    user.wait(lambda: user.window.top_bar.field.text() == "5.00 mT")


def test_a_refused_drive_never_reaches_the_rig_and_an_overload_shows_until_the_gain_suits(user):
    bench, bar = user.window.bench, user.window.top_bar
    user.start_live()
    user.fill(bench.form, amplitude_mt="100")
    assert "25" in bench.refusal.text()
    user.wait_for_pulses()
    assert user.session.rig_thread.field_t == pytest.approx(0.01, rel=0.01)
    user.fill(bench.form, amplitude_mt="10")
    user.fill(bench.form, gain="50000")
    user.wait(lambda: bar.overload.text() == "OVERLOAD")
    user.click(bench.gain_button)
    user.wait(lambda: bar.overload.text() == "No overload" and user.session.receive.gain < 50000)
    assert float(bench.form.editors["receive.gain"].currentText()) == user.session.receive.gain


def test_the_check_and_a_calibration_with_a_typed_reading_are_guided(user, rig_file):
    text = rig_file.read_text(encoding="utf-8")
    rig_file.write_text(
        text.replace('[gaussmeter]\ndriver = "simulated"', '[gaussmeter]\ndriver = "manual"'), "utf-8"
    )
    user.session.choose_rig(str(rig_file))
    setup = user.window.bench.setup
    user.show_tab(user.window.bench.tabs, "Set-up")
    user.click(setup.buttons["check"])
    user.wait_for_work()
    assert "No faults" in setup.states["check"].text() and setup.findings.entries
    user.click(setup.buttons["coil"])
    while user.session.activity:
        user.wait(lambda: user.stage.question or not user.session.activity)
        if user.stage.number.isVisible():
            user.type(user.stage.number, "no idea")
            assert user.stage.question
            user.type(user.stage.number, "1,41")
        else:
            user.press(Qt.Key.Key_Space)
    assert user.session.rig.records.coil == load_rig(rig_file).records.coil is not None
    assert "mT/A" in setup.findings.toPlainText()


def test_errors_show_beside_their_fields_and_keep_the_run_from_starting(user):
    editor = user.editor
    user.enter_protocol(pulses="0")
    user.fill(editor.study, frequencies_hz="250,1000")
    user.type_cell(1, 4, "25")
    user.checked()
    assert "1" in editor.study.errors["pulses"].text()
    assert "250,1000" in editor.study.errors["drive.frequencies_hz"].text()
    assert "100" in user.cell(1, 9) and not user.cell(0, 9)
    assert not editor.start_button.isEnabled()

    user.enter_protocol()
    user.fill(editor.study, amplitudes_mt="10, 90")
    user.checked()
    assert "90 mT" in editor.other_faults.text() and not editor.start_button.isEnabled()
    user.fill(editor.study, amplitudes_mt="10")
    user.type_cell(1, 0, "water")
    user.checked()
    assert "name of its own" in user.cell(1, 9)
    user.press(Qt.Key.Key_Z, editor.table, Qt.KeyboardModifier.ControlModifier)
    assert user.checked().plan and editor.start_button.isEnabled()


def test_cells_without_a_header_are_pasted_from_the_selected_cell_on(user):
    user.enter_protocol()
    table = user.editor.table
    table.setCurrentIndex(table.model().index(1, 3))
    user.paste("2,5\t300\n7\t301\n")
    assert user.editor.draft["samples"][1:] == [
        {"name": "thick", "tracer": "perimag-like", "viscosity_mpa_s": 2.5, "temperature_k": 300},
        {"viscosity_mpa_s": 7, "temperature_k": 301},
    ]
    user.paste("Sample\tViscosity\na\tthick")
    assert "line 2" in user.message and len(user.editor.draft["samples"]) == 3


def test_editing_a_protocol_keeps_the_keys_that_have_no_widget(user, tmp_path):
    own = {"frequency_hz": 500, "amplitude_mt": 5, "waveform": "triangle"}
    protocol = Protocol(
        notes="Kept",
        mode="time-series",
        time_series={"points": 3, "interval_s": 1},
        drive=ONE_DRIVE | {"waveform": "two-tone", "tone_harmonic": 3},
        drives=[own],
        pipetting={"total_ul": 100},
        analysis={"transfer_per": "moment", "threshold": 5},
        samples=[
            {"name": "gel", "viscosity_mpa_s": float("inf"), "drives": [own], "simulated": {"iron_mg": 0.1}}
        ],
    )
    save_protocol(protocol, tmp_path / "first.toml")
    user.go_to(user.window.measure)
    user.pick_file(user.editor.open_button, tmp_path / "first.toml")
    user.fill(user.editor.study, repeats="5")
    user.type_cell(0, 0, "renamed")
    user.checked()
    assert "samples.simulated" in user.editor.unshown.text()
    expected = protocol.model_dump()
    expected["repeats"], expected["samples"][0]["name"] = 5, "renamed"
    assert (
        load_protocol(user.save(user.editor.save_button, tmp_path / "second.toml")).model_dump() == expected
    )

    user.pick_file(user.editor.save_button, tmp_path / "first.toml")
    assert "never overwrites" in user.message
    user.fill(user.editor.study, mode="sweep", waveform="trapezoid", flat_fraction="0.3")
    changed = user.checked().protocol
    assert (changed.mode, changed.time_series, changed.drive.flat_fraction) == ("sweep", None, 0.3)


def test_layout_theme_and_protocol_are_remembered_and_every_page_fits_a_small_screen(start, rig_file):
    user = start()
    user.session.choose_rig(str(rig_file))
    user.enter_protocol()
    user.start_run()
    user.answer_until("Insert water")
    user.session.told.emit("fault", "A fault whose message takes two lines. " * 6)
    for page in user.window.page_buttons:
        user.go_to(page)
        user.qtbot.wait(1)
        least = user.window.minimumSizeHint()
        assert least.width() <= 1366 and least.height() <= 700
    user.press(Qt.Key.Key_Escape)
    user.wait_for_work()
    user.click(user.window.theme_button)
    chosen = theme.current()
    user.window.close()
    user.wait(lambda: not user.window.isVisible())

    theme.apply(theme.LIGHT if chosen is theme.DARK else theme.DARK)
    again = start()
    assert theme.current() is chosen
    assert again.window.bench.isVisible()
    assert again.editor.draft == user.editor.draft
    assert again.session.recall("rig", "") == str(rig_file)


def test_samples_come_from_a_spreadsheets_file(user, tmp_path):
    (tmp_path / "list.csv").write_text("Vial;Viscosity (cP);T (°C)\nwater;0,89;25\n", encoding="cp1252")
    user.enter_protocol()
    user.pick_file(user.editor.list_button, tmp_path / "list.csv")
    assert user.editor.draft["samples"] == [
        {"name": "water", "viscosity_mpa_s": 0.89, "temperature_k": 298.15}
    ]
