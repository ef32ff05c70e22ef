import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

import mpsctl
from mpsctl.storage.run import headers_of
from tests.app.gui.test_sensing_and_modes import EXAMPLES


def spaces_until_numbers(user, count):
    """Returns the prompts, each of which takes the space bar."""
    page, prompts = user.window.vial, []
    while True:
        user.wait(lambda: user.stage.question or (len(page.vials) == count and page.name.hasSelectedText()))
        if not user.stage.question:
            return prompts
        prompts.append(user.stage.headline.text())
        user.keys(" ")


def test_the_first_vial_takes_a_name_and_a_click_and_the_next_a_name_and_the_space_bar(
    user, rig_file, tmp_path
):
    page = user.window.vial
    user.editor.fast.setChecked(True)
    user.go_to(page)
    user.wait_for_work()
    user.keys("=lot 7")
    user.click(page.measure_button)
    assert spaces_until_numbers(user, 1) == [
        "Make sure that the chamber is empty",
        "Insert =lot 7",
        "Remove =lot 7",
    ]
    assert (page.name.text(), page.measure_button.text()) == ("=lot 8", "Next vial")
    user.keys("liver a  ")
    assert spaces_until_numbers(user, 2) == ["Insert liver a", "Remove liver a"]
    assert not user.session.rig_thread.is_driving

    (path,) = (tmp_path / "runs").glob("*.h5")
    first, second = mpsctl.read_signals(path)
    assert len({header.time_s for header in headers_of(mpsctl.open_run(path)) if header.role == "empty"}) == 3
    third_uv, ratio, _ = (float(each.text().split()[0].rstrip("°")) for each in page.readings.numbers[:3])
    assert ratio == pytest.approx(abs(second.values[2] / second.values[1]), abs=1e-4)
    assert third_uv == pytest.approx(2e6 * abs(second.values[1]), rel=1e-3)
    user.click(page.copy_button)
    header, *rows = (line.split("\t") for line in QApplication.clipboard().text().splitlines())
    assert [row[0] for row in rows] == ["'=lot 7", "liver a"]
    assert float(rows[0][header.index("A3 (µV)")]) == pytest.approx(2e6 * abs(first.values[1]), rel=1e-3)

    # STOP between two vials leaves a complete run, which the next vial joins.
    user.press(Qt.Key.Key_Escape)
    user.wait_for_work()
    assert mpsctl.open_run(path).status == "complete"
    user.keys("liver a  ")
    assert len(spaces_until_numbers(user, 3)) == 3
    user.click(page.amend_button)
    dialog = user.form_dialog()
    user.fill(dialog.form, name="spleen")
    user.click(dialog.go_button)
    user.wait(lambda: [signal.sample for _, signal in page.vials] == ["=lot 7", "liver a", "spleen"])
    assert list((tmp_path / "runs").glob("*.h5")) == [path]


def test_a_reference_gives_the_iron_of_a_vial_and_of_the_live_signal(user, rig_file, tmp_path):
    settings = mpsctl.load_protocol(EXAMPLES / "iron.toml").model_dump()
    samples = [{"name": str(mg), "iron_mg": mg} for mg in (0.2, 0.1, 0.05)]
    standards = mpsctl.measure(
        mpsctl.Protocol(**settings | {"samples": samples, "periods": 20}), rig_file, tmp_path / "s.h5"
    )
    page, bench = user.window.vial, user.window.bench
    user.editor.fast.setChecked(True)
    user.go_to(page)
    user.fill(page.form, reference=str(standards.run.path))
    user.wait(lambda: "15 mT, 2000 Hz, as in the reference" in user.message)
    user.type(page.name, "unknown")
    spaces_until_numbers(user, 1)
    user.wait(page.readings.numbers[3].isVisible)
    # A simulated vial that states nothing holds its tracer's usual 222.7 µg.
    assert page.readings.numbers[3].text() in ("222 µg", "223 µg")

    user.wait(lambda: user.session.can_give_way)
    user.go_to(bench)
    user.fill(bench.drive_form, frequency_hz="2 kHz", amplitude_mt="15")
    user.click(bench.drive_button)
    user.wait(lambda: user.session.activity == "live")
    user.click(bench.background_button)
    user.wait(lambda: bench.live.background_state == "fresh")
    bench.simulator_strip.vial.setCurrentText("perimag-like in water")
    user.click(bench.simulator_strip.insert_button)
    user.wait(lambda: bench.readings.numbers[3].text() in [f"{ug} µg" for ug in range(220, 226)])
    live, vial = (float(each.readings.numbers[1].text()) for each in (bench, page))
    assert live == pytest.approx(vial, rel=0.02)
