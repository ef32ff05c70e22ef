"""Static curves and spectra on their way through a fit, a report and the window's logic."""

from dataclasses import replace
from pathlib import Path

import pytest

import mpsctl
from mpsctl import DataWarning, InputError
from mpsctl.gui.logic.analysis import open_data, refit, sample_key
from mpsctl.gui.logic.sources import source_of
from mpsctl.workflows.fitting import by_tracer
from tests.messages import naming, of_kind, told

LAB = Path(__file__).parents[3] / "examples" / "lab"
(CURVE,) = mpsctl.read_magnetometry(LAB / "vsm.csv")


def test_a_curve_goes_with_the_only_tracer():
    one, other, _ = mpsctl.read_signals(LAB / "mps.csv")
    groups = by_tracer([replace(one, tracer="a"), CURVE])
    assert [each.tracer for each in groups["a"]] == ["a", "a"]
    assert list(by_tracer([one, replace(CURVE, tracer="a")])) == ["a"]
    with pytest.raises(InputError, match=naming("a", "b"), check=of_kind("ambiguous tracer")):
        mpsctl.fit_tracers([replace(one, tracer="a"), replace(other, tracer="b"), CURVE])


def test_a_moment_per_iron_gives_ms_and_a_cold_curve_is_left_out():
    per_iron = replace(CURVE, moments=CURVE.moments / CURVE.iron_kg, unit="A m²/kg Fe", iron_kg=None)
    with pytest.warns(DataWarning):
        fit = mpsctl.fit_tracer([per_iron, replace(CURVE, temperature_k=5)], draws=0)
    (data,) = mpsctl.as_json(fit)["fits"]
    assert data["saturation_ka_m"] == pytest.approx(400, rel=0.02)
    assert data["residuals"] == {
        "harmonics": None,
        "static_curves": pytest.approx(0, abs=0.003),
        "spectra": None,
    }
    assert (len(data["static_curves"]), len(told(fit.warnings, 5, kind="beyond the model"))) == (1, 1)


def test_a_report_of_magnetometry_alone(cli, tmp_path):
    inputs = LAB / "vsm.csv", LAB / "ac-susceptibility.csv"
    done = cli("report", *inputs, "--draws", 0, "--out", tmp_path / "r.html", "--figures", tmp_path, "--json")
    assert (done.status, done.json["simulated"]) == (0, True)
    assert list(tmp_path.glob("*magnetometry.svg"))


def test_the_window_fits_a_curve_and_leaves_a_spectrum_out():
    entry = (source_of([LAB / "vsm.csv", LAB / "ac-susceptibility.csv"]),)
    opened = open_data(entry, progress=lambda *_: None)
    assert (len(opened.measurements), opened.simulated, opened.fits) == (2, True, [])
    asked = replace(opened, left_out=frozenset([sample_key(opened.measurements[1])]))
    fitted = refit(asked, opened.choices, saves=False, progress=lambda *_: None)
    assert [each.sample for each in fitted.fits[0].magnetometry] == ["vsm"]
    assert len(fitted.measurements) == 2


@pytest.mark.parametrize("command", ["harmonics", "summary", "validate", "compare"])
def test_what_needs_harmonics_says_so(cli, command):
    done = cli(command, LAB / "vsm.csv")
    assert (done.status != 0, "harmonics" in done.err) == (True, True)
