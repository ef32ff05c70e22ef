"""The window beside the command line and a script."""

import html
from dataclasses import replace

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QTextEdit

import mpsctl
from mps_analysis.dictionary.marginals import QUANTITIES, WEIGHTINGS
from mps_analysis.value import Value
from mpsctl.exchange.table import write_table
from mpsctl.workflows.failures import failure_of
from tests.analysis.fitting.synthetic import DRIVES, GRID, GRID_ARGUMENTS, VISCOSITIES, study


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize(
    ("kind", "viscosities", "highest"), [("close", VISCOSITIES, 15), ("underdetermined", VISCOSITIES[:2], 7)]
)
def test_all_fronts_give_a_fit_the_same_numbers_and_verdict(
    start, cli, tmp_path, monkeypatch, kind, viscosities, highest
):
    monkeypatch.chdir(tmp_path)
    write_table(study(viscosities, DRIVES[: 1 if kind == "underdetermined" else 2]), "table.csv")
    command = ("fit", "table.csv", "--draws", 40, "--highest-harmonic", highest, *GRID_ARGUMENTS)
    (typed,) = cli(*command, "--out", "fit.h5", "--json").json["fits"]
    printed = cli(*command, "--out", "again.h5").out

    options = mpsctl.options_for("table.csv", grid=GRID, draws=40, highest_harmonic=highest)
    scripted = mpsctl.analyse("table.csv", options, steps=["fit"])
    page = html.unescape(mpsctl.write_html(scripted, "page.html").read_text(encoding="utf-8"))

    user = start()
    results = user.open(tmp_path / "fit.h5")
    opened = results.shown.fit
    user.sheet("Particles")
    user.click(results.fitting.button)
    sizes = user.sheet("Particles")
    assert results.shown.fit is not opened, user.message
    titles = [chart.title for chart in sizes.figures[0].panels.charts]
    user.sheet("Details")
    user.select(
        results.topics, results.topics.row(*results.topics.findItems("Particle sizes", Qt.MatchExactly))
    )
    shown = repr(results.view.sheet.tables)

    assert typed["verdict_kind"] == kind
    for fit in (*scripted.fits, results.shown.fit):
        (own,) = mpsctl.as_json(fit)["fits"]
        assert own["residual"] == pytest.approx(typed["residual"], rel=1e-6)
        assert all(own[key] == typed[key] for key in ("verdict", "verdict_level", "verdict_kind"))
    assert typed["verdict"] in [line["text"] for line in mpsctl.as_json(scripted)["verdict"]]
    assert all(typed["verdict"] in text for text in (printed, sizes.lead))

    medians = [typed["medians"][quantity][way] for way in WEIGHTINGS for quantity in QUANTITIES]
    if kind == "underdetermined":
        assert all(each["median"] is None for each in medians)
        assert set(titles) == {"Not fixed"}
        assert all("Core diameter (nm)" not in text for text in (printed, page, shown))
        assert [tile.number for tile in sizes.tiles[:3]] == ["–"] * 3
    else:
        cells = [Value(each["median"], interval=each["interval"]).brief() for each in medians]
        assert titles == [f"Median {cell}" for cell in cells[len(QUANTITIES) :]]
        assert all(cell in printed and cell in shown for cell in cells)
        assert all("{} <small>{}</small>".format(*cell[:-1].split(" (")) in page for cell in cells)


def test_the_window_shows_advice_and_keeps_the_notes_of_an_error(start, tmp_path):
    faint = [replace(signal, background=np.abs(signal.values)) for signal in study(drives=DRIVES[:1])]
    write_table(faint, tmp_path / "one.csv")
    user = start()
    user.click(user.open(tmp_path / "one.csv").warnings_button)
    advice = user.form_dialog().findChild(QTextEdit).toPlainText()
    assert "threshold" in advice and "--" not in advice

    error = OSError("No space left.")
    error.add_note("run.h5 holds every finished acquisition.")
    user.session.fail(failure_of(error))
    assert user.message.splitlines() == [str(error), *error.__notes__]
