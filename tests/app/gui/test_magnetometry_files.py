"""The window with a simulated static curve, and no signals."""

from pathlib import Path

from mpsctl.gui.sections_view import SectionsView

CURVE = Path(__file__).parents[3] / "examples" / "lab" / "vsm.csv"


def test_a_static_curve_alone_is_fitted_and_every_tab_shows(user):
    user.go_to(analyse := user.window.analyse)
    user.pick_file(analyse.open_button, CURVE)
    user.wait(lambda: analyse.analysed and analyse.analysed.fits)
    user.wait_for_work()
    assert analyse.analysed.fits[0].residual < 0.003
    for place in range(analyse.tabs.count()):
        user.show_tab(analyse.tabs, analyse.tabs.tabText(place))
        user.wait_for_work()
        tab = analyse.tabs.currentWidget()
        assert not isinstance(tab, SectionsView) or tab.shown
    user.go_to(user.window.sense)


def test_a_tracer_file_opens_on_its_prediction(user):
    user.go_to(analyse := user.window.analyse)
    user.pick_file(analyse.open_button, Path(__file__).parents[2] / "formats" / "tracer-2.toml")
    user.wait(lambda: analyse.predict.predicted)
    assert analyse.predict.predicted.unit == "A m²/s" and analyse.analysed.simulated
    analyse.predict.shown.setCurrentText("Loop and PSF")
    user.wait(lambda: "PSF" in analyse.predict.liquid.text())
    for place in range(analyse.tabs.count()):
        if analyse.tabs.isTabVisible(place):
            user.show_tab(analyse.tabs, analyse.tabs.tabText(place))
    user.go_to(user.window.sense)
    assert user.window.sense.optimize_button.isEnabled()
