import pytest
from openpyxl import load_workbook
from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtWidgets import QApplication, QWidget

import mpsctl
from mpsctl.gui.logic.vial_results import read_off_file
from mpsctl.gui.logic.vials import VialChoices
from mpsctl.storage.run import headers_of

USUAL_UG = 222.7  # What a simulated vial holds if it states nothing.


class Clicks(QObject):
    count = 0

    def eventFilter(self, watched, event):
        self.count += event.type() == QEvent.Type.MouseButtonPress and isinstance(watched, QWidget)
        return False


def at_the_vials(user):
    user.session.remember("fast", True)
    user.go_to(user.window.vial)
    user.wait_for_work()
    return user.window.vial, user.window.vial.view


def spaces_until_numbers(user, count):
    """Returns the prompts, each of which takes the space bar."""
    page, prompts = user.window.vial, []
    while True:
        user.wait(lambda: user.stage.question or (len(page.view.vials) == count and page.name.isVisible()))
        if not user.stage.question:
            user.wait(lambda: not user.session.progress)
            return prompts
        prompts.append(user.stage.headline.text())
        user.keys(" ")


def copied(user):
    user.click(user.window.vial.view.copy_button)
    header, *rows = (line.split("\t") for line in QApplication.clipboard().text().splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_six_clicks_give_the_iron_of_an_unknown_and_another_rig_shows_none_of_it(start, rig_file, tmp_path):
    user, clicks = start(), Clicks()
    user.session.remember("fast", True)
    user.session.choose_rig(str(rig_file))
    page, view = user.window.vial, user.window.vial.view
    user.wait_for_work()
    QApplication.instance().installEventFilter(clicks)
    user.click(page.iron)
    for count, iron in enumerate(("200", "0,1 mg", "50"), 1):
        user.keys(iron)
        user.click(page.measure_button)
        spaces_until_numbers(user, count)
        assert not page.name.selectedText()  # The keys go to the iron.
    user.click(page.name)
    user.press(Qt.Key.Key_A, page.name, Qt.KeyboardModifier.ControlModifier)
    user.keys("liver")
    user.click(page.measure_button)
    spaces_until_numbers(user, 4)
    QApplication.instance().removeEventFilter(clicks)

    iron = view.tiles.tiles[0]
    assert clicks.count == 6 and (view.heading.text(), iron.unit, iron.level) == ("liver", "µg", "good")
    assert float(iron.number) == pytest.approx(USUAL_UG, rel=0.005)
    spectrum, (line, standards, *_, unknown) = view.plots.charts[0], view.plots.charts[1].series
    assert spectrum.x_label == "Harmonic" and list(standards.x) == pytest.approx([200, 100, 50])
    assert unknown.y[0] / unknown.x[0] == pytest.approx(line.y[-1] / line.x[-1], rel=0.005)
    rows = copied(user)
    assert {(row["Data"], row["Rig"]) for row in rows} == {("simulated", "simulated")}
    assert rows[-1]["Reference"] == "3 standards" and all(row["Time"] for row in rows)
    user.pick_file(view.export_button, tmp_path / "day.xlsx")
    user.wait(lambda: not user.session.progress)
    header, *saved = load_workbook(tmp_path / "day.xlsx").active.values
    last = dict(zip(header, saved[-1], strict=True))
    assert (len(saved), last["Iron (µg)"], last["Simulated"]) == (4, float(rows[-1]["Iron (µg)"]), "yes")

    # Declared afterwards, and undone.
    user.select(view.table, 3)
    user.type(view.standard, "222,7")
    user.wait(lambda: view.vials[-1].signal.iron_kg)
    user.wait_for_work()
    user.select(view.table, 1)
    user.type(view.standard, "")
    user.wait(lambda: not view.vials[1].signal.iron_kg)
    user.wait_for_work()
    assert float(copied(user)[1]["Iron (µg)"]) == pytest.approx(100, rel=0.005)

    (path,), simulated = (tmp_path / "runs").glob("*.h5"), view.vials[1].signal
    user.fill(page.form, reference=str(path))
    user.session.choose_rig("paper")
    assert view.table.rowCount() == 0 and not page.form.editors["reference"].text()
    user.wait_for_work()
    assert view.table.rowCount() == 0 and {tile.number for tile in view.tiles.tiles} == {"–"}
    measured = mpsctl.Signal(drive=simulated.drive, harmonics=simulated.harmonics, values=simulated.values)
    found = read_off_file(VialChoices(reference=str(path)), measured, progress=None).estimate
    assert found.iron_kg is None and "simulated" in found.warnings[0]

    # The reference serves the live signal too.
    user.session.choose_rig(str(rig_file))
    bench = user.window.bench
    user.start_live()
    user.click(bench.background_button)
    user.wait(lambda: bench.live.background_state == "fresh")
    user.click(bench.simulator_strip.insert_button)
    user.wait(lambda: bench.tiles.tiles[0].number[:3] in [str(ug) for ug in range(220, 226)])


def test_vials_take_a_name_and_the_space_bar_and_numbers_stand_under_their_own_name(user, tmp_path):
    page, view = at_the_vials(user)
    user.keys("=lot 7  ")
    first_prompts = ["Make sure that the chamber is empty", "Insert =lot 7", "Remove =lot 7"]
    assert spaces_until_numbers(user, 1) == first_prompts
    assert (page.name.text(), view.heading.text()) == ("=lot 8", "=lot 7")
    user.keys("liver a  ")
    assert spaces_until_numbers(user, 2) == ["Insert liver a", "Remove liver a"]
    assert not user.session.rig_thread.is_driving

    (path,) = (tmp_path / "runs").glob("*.h5")
    first, second = mpsctl.read_signals(path)
    assert len({header.time_s for header in headers_of(mpsctl.open_run(path)) if header.role == "empty"}) == 3
    third_uv, ratio = (float(tile.number) for tile in view.tiles.tiles[1:3])
    assert ratio == pytest.approx(abs(second.values[2] / second.values[1]), abs=1e-3)
    assert third_uv == pytest.approx(2e6 * abs(second.values[1]), rel=1e-3)
    rows = copied(user)
    assert [row["Vial"] for row in rows] == ["'=lot 7", "liver a"]
    assert float(rows[0]["A3 (µV)"]) == pytest.approx(2e6 * abs(first.values[1]), rel=1e-3)

    # STOP between two vials leaves a complete run, which the next vial joins.
    user.press(Qt.Key.Key_Escape)
    user.wait_for_work()
    assert mpsctl.open_run(path).status == "complete"
    user.keys("cut short  ")
    user.wait(lambda: user.session.activity)
    user.answer_until("Remove cut short")
    assert view.heading.text() == "cut short" and {tile.number for tile in view.tiles.tiles} == {"–"}
    user.press(Qt.Key.Key_Escape)
    user.wait(lambda: len(view.vials) == 3)
    assert view.heading.text() == "cut short" and view.tiles.tiles[1].level == "caution"
    assert [row["State"] for row in copied(user)] == ["Measured", "Measured", "Unfinished"]
    assert list((tmp_path / "runs").glob("*.h5")) == [path]


@pytest.mark.parametrize("iron", ["0", "-5", "much", "5 mT"])
def test_a_standard_whose_iron_is_no_mass_is_not_measured(user, iron):
    page, _ = at_the_vials(user)
    user.type(page.iron, iron)
    user.wait(lambda: iron in user.message)
    assert not user.session.activity and not user.session.progress
