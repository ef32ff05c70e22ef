"""Rigs and other labs' files, with no text editor and no command."""

from zipfile import ZipFile

import numpy as np
import pytest

from mps_hardware.rig import QUESTIONS
from mpsctl.gui.plot_items import Axis
from mpsctl.gui.rig_dialog import rig_fields
from mpsctl.rigs.loading import load_rig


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
    folded = [fold.button.isChecked() for fold in dialog.form.folds.values()]
    user.fill(dialog.form, mv_per_a="100")
    assert [fold.button.isChecked() for fold in dialog.form.folds.values()] == folded
    user.click(dialog.go_button)
    assert not dialog.form.errors["current_monitor.mv_per_a"].text() and not dialog.fault.text()
    user.name_files(path)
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
    user.go_to(user.window.bench)
    user.show_tab(user.window.bench.tabs, "Set-up")
    user.pick_file(user.window.bench.setup.bundle_button, tmp_path / "help.zip")
    user.wait_for_work()
    assert user.window.banner.level == "good" and "help.zip" in user.window.banner.message.text()
    with ZipFile(tmp_path / "help.zip") as bundle:
        assert "findings.json" in bundle.namelist()


@pytest.mark.parametrize("width_px", [120, 350, 900])
@pytest.mark.parametrize("ends", [(0.89, 5), (0.89, 15), (0.2, 2000), (3, 3.5)])
def test_labels_of_a_log_axis_keep_clear_of_each_other(qtbot, ends, width_px):
    low, high = np.log10(ends)
    ((_, ticks),) = Axis("bottom").logTickValues(low, high, width_px, None)
    assert ticks and (np.diff(ticks) * width_px / (high - low) > 40).all()


def test_a_narrow_log_axis_has_two_labels_clear_of_its_ends(qtbot):
    ((_, ticks),) = Axis("bottom").logTickValues(*np.log10([10.5, 30.5]), 215, None)
    assert 10 ** np.array(ticks) == pytest.approx([15, 20, 25])
