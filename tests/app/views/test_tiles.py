"""The numbers that results lead with."""

from dataclasses import replace

import pytest

import mpsctl
from mps_analysis.errors import Remark
from mps_analysis.fitting import size_distribution
from mpsctl.display.glossary import GLOSSARY, meaning_of, terms_in
from mpsctl.views.signals import signal_tiles
from mpsctl.views.tiles import estimate_tiles, fit_tiles, property_tiles
from tests.analysis.fitting.synthetic import DRIVES, quick_fit, study

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(study(drives=DRIVES[:1]), draws=40)


def test_a_fit_leads_with_its_sizes_their_ms_and_the_residual(fit):
    core, _, _, saturation, residual = tiles = fit_tiles(fit)
    low, high = map(float, core.interval.split(" to "))
    assert float(core.number) == pytest.approx(1e9 * size_distribution(fit, "core", "volume").median, 0.01)
    assert low <= float(core.number) <= high and core.unit == "nm"
    assert (saturation.unit, saturation.state) == ("kA/m", "assumed")
    assert float(residual.number) == pytest.approx(100 * fit.residual, rel=0.05)
    assert all(tile.meaning for tile in tiles)


def test_a_fit_that_gives_no_sizes_has_none_on_its_tiles(fit):
    spoilt = replace(fit, warnings=(Remark("Two labels are swapped.", "label"),))
    assert [(tile.number, tile.level) for tile in fit_tiles(spoilt)[:3]] == [("–", "caution")] * 3


def test_a_signal_leads_with_a3_and_says_why_a_number_is_missing(fit):
    signal = replace(fit.signals[0], harmonics=[3], values=[2e-3j], repeats=None, noise=None, background=None)
    a3, ratio, phase = signal_tiles(signal)
    assert (a3.number, a3.unit, phase.number) == ("4", "mV", "90")
    assert (ratio.number, ratio.level) == ("–", "caution") and "5" in ratio.state


def test_a_signal_in_the_noise_has_no_numbers(fit):
    signal = replace(fit.signals[0], noise=abs(fit.signals[0].values))
    assert [tile.number for tile in signal_tiles(signal)] == ["–"] * 3


def test_estimates_and_properties_have_their_intervals(fit):
    viscosity = estimate_tiles(mpsctl.estimate(fit, fit.signals[1:2])[0])[0]
    assert float(viscosity.number) == pytest.approx(1e3 * fit.signals[1].viscosity_pa_s, rel=0.1)
    tiles = property_tiles(mpsctl.predict(fit, what="loop", viscosities_pa_s=[2e-3])[0])
    assert all(tile.interval for tile in [viscosity, *tiles])
    assert ("Coercive field", "mT") in [(tile.name, tile.unit) for tile in tiles]


def test_a_drive_has_a_tidy_title_and_an_exact_label():
    drive = mpsctl.Drive(9400, 5.02655e-3)
    assert (drive.title, drive.label) == ("5.03 mT, 9.4 kHz", "5.02655 mT, 9400 Hz")


def test_a_heading_finds_its_own_term():
    assert meaning_of("A5/A3 of voltage") == GLOSSARY["A5/A3"]
    assert terms_in("after 5 ms, the harmonics of the environment") == ["Harmonic"]
