import csv

import numpy as np
import pytest
from PySide6.QtCore import QPoint, Qt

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


def drag_the_slider(user):
    predict = user.window.analyse.predict
    user.show_tab(user.window.analyse.tabs, "Predict")
    user.wait(lambda: predict.predicted)
    before, slider = predict.predicted, predict.slider
    handle = QPoint(round(slider.width() * slider.value() / slider.maximum()), slider.height() // 2)
    user.qtbot.mousePress(slider, Qt.MouseButton.LeftButton, pos=handle)
    user.qtbot.mouseMove(slider, handle - QPoint(60, 0))
    user.wait(lambda: predict.predicted is not before)
    user.qtbot.mouseRelease(slider, Qt.MouseButton.LeftButton, pos=handle - QPoint(60, 0))
    assert predict.predicted.viscosity_pa_s < 0.8 * before.viscosity_pa_s
    assert predict.plots.charts
    return predict.predicted


def test_a_whole_study_gives_the_harmonics_of_the_command_line(user, rig_file, cli, tmp_path):
    window, analyse = user.window, user.window.analyse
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
    assert analyse.isVisible()
    assert analyse.view.fit.residual < 0.01, user.message
    run = Run(window.measure.path)
    typed = cli(
        "measure", protocol, "--rig", rig_file, "--out", tmp_path / "typed.h5", "--yes", "--json"
    ).json
    assert len(typed["signals"]) == 4
    for ours, theirs in zip(run.signals(), typed["signals"], strict=True):
        assert ours.values.real.tolist() == theirs["real"]
        assert ours.values.imag.tolist() == theirs["imag"]

    for tab, count in (("Signals", 2), ("Sizes", 6), ("Transfer", 2), ("Metrics", 4)):
        user.show_tab(analyse.tabs, tab)
        grid = analyse.tabs.currentWidget()
        assert len(grid.charts) == count, grid.notice.text()
        user.wait(lambda grid=grid: [view.chart for view in grid.views] == grid.charts)
    figure = user.save(analyse.saving.buttons["svg"], tmp_path / "metrics.svg").read_text(encoding="utf-8")
    assert "Simulated data" in figure and "Relaxation time" in figure
    with user.save(analyse.saving.buttons["csv"], tmp_path / "metrics.csv").open(
        encoding="utf-8-sig"
    ) as table:
        assert [row["sample"] for row in csv.DictReader(table)] == [sample.name for sample in run.samples]

    predicted, fit = drag_the_slider(user), load_fit(typed["fit"])
    np.testing.assert_allclose(
        predicted.values, fit.predict(predicted.viscosity_pa_s, predicted.drive).values, 1e-6
    )
    user.type(analyse.predict.temperature, "310")
    user.wait(lambda: analyse.predict.predicted)
    warm = fit.predict(predicted.viscosity_pa_s, predicted.drive, 310).values
    assert np.linalg.norm(analyse.predict.predicted.values - warm) < 2e-3 * np.linalg.norm(warm)
    assert np.linalg.norm(predicted.values - warm) > 1e-2 * np.linalg.norm(warm)

    analyse.samples.item(1).setCheckState(Qt.CheckState.Unchecked)
    user.click(analyse.refit_button)
    user.wait_for_work()
    assert [sample.name for sample in analyse.view.fit.samples] == ["water", "glycerol-53", "typed"]
    left_out, modelled = analyse.view.signals[1], analyse.view.modelled[1]
    assert modelled.values == pytest.approx(
        analyse.view.fit.predict(left_out.viscosity_pa_s, left_out.drive).values
    )

    report = user.save(analyse.saving.buttons["html"], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "glycerol-53" in report and "image/svg+xml" in report
