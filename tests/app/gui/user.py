"""Someone who works the real widgets with a mouse and a keyboard."""

from PySide6.QtCore import QEvent, Qt
from PySide6.QtWidgets import QApplication, QFileDialog, QLabel, QLineEdit, QTabWidget

from mpsctl.gui.dialogs import Dialog

PATIENCE_MS = 90_000
TWO_SAMPLES = (
    "Sample\tTracer\tGlycerol %\tT (K)\nwater\tperimag-like\t0\t298.5\nthick\tperimag-like\t50\t298.5"
)


def says(widget, text):
    return any(text in label.text() for label in widget.findChildren(QLabel) if label.isVisibleTo(widget))


class User:
    def __init__(self, qtbot, window):
        self.qtbot, self.window, self.session = qtbot, window, window.session
        self.editor, self.stage = window.measure.editor, window.stage
        self.prompts = []
        window.show()

    def wait(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)

    def wait_for_work(self):
        self.wait(lambda: not self.session.progress and self.session.activity in ("", "live"))

    @property
    def message(self):
        return self.window.banner.message.text()

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled(), self.message
        self.qtbot.mouseClick(widget, Qt.MouseButton.LeftButton)

    def press(self, key, widget=None, modifier=Qt.KeyboardModifier.NoModifier):
        self.qtbot.keyClick(widget or self.window, key, modifier)

    def go_to(self, part):
        """A page, or a tab of one."""
        for page, switch in self.window.page_buttons.items():
            if page is part or page.isAncestorOf(part):
                self.click(switch)
        for tabs in self.window.findChildren(QTabWidget):
            if (place := tabs.indexOf(part)) >= 0:
                self.show_tab(tabs, tabs.tabText(place))

    def show_tab(self, tabs, name):
        bar = tabs.tabBar() if isinstance(tabs, QTabWidget) else tabs
        place = next(i for i in range(bar.count()) if bar.tabText(i).startswith(name))
        assert bar.isTabVisible(place)
        self.qtbot.mouseClick(bar, Qt.MouseButton.LeftButton, pos=bar.tabRect(place).center())

    def type(self, editor, text):
        editor.selectAll()
        self.press(Qt.Key.Key_Delete, editor)
        self.qtbot.keyClicks(editor, text)
        self.press(Qt.Key.Key_Return, editor)

    def fill(self, form, **texts):
        for name, text in texts.items():
            key, editor = next(each for each in form.editors.items() if each[0].split(".")[-1] == name)
            if key in form.folds and not form.folds[key].button.isChecked():
                self.qtbot.mouseClick(form.folds[key].button, Qt.MouseButton.LeftButton)
            if isinstance(editor, QLineEdit):
                self.type(editor, text)
            else:
                assert editor.findText(text) >= 0
                editor.setCurrentText(text)

    def paste(self, text):
        QApplication.clipboard().setText(text)
        self.press(Qt.Key.Key_V, self.editor.table, Qt.KeyboardModifier.ControlModifier)

    def type_cell(self, row, column, text):
        table = self.editor.table
        table.setCurrentIndex(table.model().index(row, column))
        table.edit(table.currentIndex())
        self.type(table.indexWidget(table.currentIndex()), text)
        self.wait(lambda: table.state() != table.State.EditingState)

    def cell(self, row, column):
        return self.editor.table.model().index(row, column).data()

    def dialog(self):
        (dialog,) = (each for each in self.window.findChildren(QFileDialog) if each.isVisible())
        return dialog

    def form_dialog(self):
        def shown():
            return [each for each in self.window.findChildren(Dialog) if each.isVisible()]

        self.wait(shown)
        return shown()[0]

    def select(self, table, row, modifier=Qt.KeyboardModifier.NoModifier):
        place = table.visualRect(table.model().index(row, 0)).center()
        self.qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, modifier, place)

    def keys(self, text):
        """To whatever has the focus, as a keyboard would."""
        self.window.activateWindow()
        self.wait(self.window.isActiveWindow)
        for key in text:
            self.qtbot.keyClick(QApplication.focusWidget() or self.window, key)

    def measure(self, samples=TWO_SAMPLES):
        self.enter_protocol(samples)
        self.start_run()
        self.answer_until()
        self.wait_for_work()
        return self.window.measure.path

    def pick_file(self, button, path):
        self.click(button)
        self.name_files(path)

    def name_files(self, *paths):
        dialog = self.dialog()
        text = " ".join(f'"{path}"' for path in paths) if len(paths) > 1 else str(paths[0])
        dialog.findChild(QLineEdit, "fileNameEdit").setText(text)
        dialog.accept()
        QApplication.processEvents()

    def save(self, button, path):
        self.pick_file(button, path)
        self.wait_for_work()
        assert self.message == f"Saved {path}"
        return path

    def open(self, *paths):
        self.go_to(results := self.window.results)
        self.click(results.open_button)
        self.name_files(*paths)
        self.wait_for_work()
        return results

    def sheet(self, tab):
        """What a tab of Results shows, once its work is done."""
        results = self.window.results
        self.show_tab(results.tabs, tab)
        self.wait(lambda: not self.session.progress and not results.sliders.is_moving)
        return results.view.sheet

    def export(self, what, path):
        menu = self.window.results.export_menu
        menu.popup(self.window.pos())
        action = next(each for each in menu.actions() if each.text() == f"{what}…")
        self.qtbot.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
        self.name_files(path)
        self.wait_for_work()
        assert self.message == f"Saved {path}"
        return path

    def estimate(self, quantity):
        self.sheet("Overview")
        self.window.results.estimator.quantity.setCurrentText(quantity)
        self.wait_for_work()
        return self.window.results.estimator.found

    def column(self, heading):
        """Of the table that Results shows."""
        table = self.window.results.view.table
        headings = [table.horizontalHeaderItem(field).text() for field in range(table.columnCount())]
        return [table.item(row, headings.index(heading)).text() for row in range(table.rowCount())]

    def checked(self):
        self.wait(lambda: self.editor.checked)
        return self.editor.checked

    def enter_protocol(self, samples=TWO_SAMPLES, *, fast=True, **averaging):
        self.go_to(self.window.measure)
        self.window.measure.setCurrentWidget(self.editor)
        self.fill(self.editor.study, frequencies_hz="1000", amplitudes_mt="10")
        self.fill(self.editor.study, **{"repeats": "2", "pulses": "2", "settle_s": "0"} | averaging)
        self.paste(samples)
        self.session.remember("fast", fast)

    def start_run(self):
        assert self.checked().plan, self.editor.checked.faults
        self.click(self.editor.start_button)
        self.wait(lambda: self.session.activity == "run")

    def answer_until(self, text=None):
        """Space for each prompt, up to the one with `text` or to the end of the work on the rig."""
        while True:
            self.wait(lambda: self.stage.question or not self.session.activity)
            if not self.stage.question or self.stage.headline.text() == text:
                return
            self.prompts.append(self.stage.headline.text())
            self.press(Qt.Key.Key_Space)

    def start_live(self):
        bench = self.window.bench
        self.go_to(bench)
        if bench.setup.isVisible():
            self.show_tab(bench.tabs, "Live")
        self.click(bench.drive_button)
        self.wait_for_pulses()

    def wait_for_pulses(self, count=2):
        live = self.window.bench.live
        wanted = live.pulses_seen + count
        self.wait(lambda: live.pulses_seen >= wanted or not self.session.activity)

    def leave(self):
        self.window.close()
        self.wait(lambda: not self.session.activity)
        self.window.close()
        self.session.release()
        self.window.deleteLater()
        self.session.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
