import pytest
from PySide6.QtCore import Qt

from mpsctl.storage.fit_file import load_fit
from mpsctl.storage.run import Run

SAMPLES = (
    "Sample\tTracer\tGlycerol %\tTemperature (K)\tIron (mg)\r\n"
    "water\tperimag-like\t0\t298,5\t0,2227\r\n"
    "glycerol-36\tperimag-like\t36\t298,5\t0,2227\r\n"
    "glycerol-53\tperimag-like\t53\t298,5\t0,2227\r\n"
)


def null_the_gradiometer(user):
    bench = user.window.bench
    user.start_live()
    user.show_tab(bench.tabs, "Nulling")
    view, knob = bench.nulling, bench.simulator_strip.knob
    user.wait(lambda: view.sides[1].property("tone"))
    before_db = bench.live.null().now.level_db
    while not view.sides[0].property("tone"):
        user.press(Qt.Key.Key_PageDown if view.sides[1].property("tone") else Qt.Key.Key_PageUp, knob)
        user.wait_for_pulses()
        user.wait(lambda: view.level.text().replace("−", "-") == f"{bench.live.null().now.level_db:.1f} dB")
    assert abs(bench.simulator.knob_turns) < 0.02
    assert float(view.best.text().split()[1].replace("−", "-")) < before_db - 10


def test_a_whole_study_gives_the_harmonics_of_the_command_line(user, rig_file, cli, tmp_path):
    window, results = user.window, user.window.results
    null_the_gradiometer(user)

    user.enter_protocol(SAMPLES)
    user.type_cell(3, 0, "typed")
    user.type_cell(3, 3, "15,33")
    assert float(user.cell(1, 3)) == pytest.approx(3.3, abs=0.1)
    user.checked()
    assert "Takes 0:00:0" in user.editor.duration.text()
    protocol = user.save(user.editor.save_button, tmp_path / "study.toml")
    user.start_run()
    user.answer_until()
    assert user.prompts[:3] == ["Make sure that the chamber is empty", "Insert water", "Remove water"]
    assert user.prompts[-1] == "Remove typed"

    user.wait_for_work()
    assert results.isVisible() and results.shown.fit.residual < 0.01, user.message
    run = Run(window.measure.path)
    typed = cli(
        "measure", protocol, "--rig", rig_file, "--out", tmp_path / "typed.h5", "--yes", "--json"
    ).json
    assert len(typed["signals"]) == 4
    for ours, theirs in zip(run.signals(), typed["signals"], strict=True):
        assert ours.values.real.tolist() == theirs["real"]
        assert ours.values.imag.tolist() == theirs["imag"]
    assert results.shown.fit.residual == pytest.approx(load_fit(typed["fit"]).residual, rel=1e-6)
