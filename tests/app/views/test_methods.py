"""The methods paragraph names the values that its fit used, and no others."""

from dataclasses import replace

import numpy as np
import pytest

import mpsctl
from mps_analysis.errors import Remark
from mps_analysis.fitting.known import Known, KnownValue
from mps_analysis.magnetometry import StaticCurve, SusceptibilitySpectrum
from mpsctl import methods_paragraph
from tests.app.storage.vials import KEPT
from tests.messages import names, of_kind


@pytest.fixture(scope="module")
def fit():
    return mpsctl.load_fit(KEPT / "fit-3.h5")


def with_material(fit, compound="magnetite", **values):
    options = replace(fit.options, material=mpsctl.Material(**values), known=Known(compound=compound))
    return replace(fit, options=options)


def test_every_front_gives_the_same_paragraph(fit, cli, tmp_path):
    text = methods_paragraph(fit)
    assert names(text, "arXiv:2509.01127", "360 kA/m", "298.5 K", "1000 Hz", "simulated", "unknown")
    assert cli("export", KEPT / "fit-3.h5", "--what", "methods", "--out", tmp_path / "m.txt").status == 0
    assert (tmp_path / "m.txt").read_text(encoding="utf-8").strip() == text
    assert mpsctl.as_json(fit)["fits"][0]["methods"] == text
    page = mpsctl.write_html(mpsctl.analyse([], fits=[fit], steps=[]), tmp_path / "page.html")
    assert text.partition(". The temp")[0] in page.read_text(encoding="utf-8")
    assert cli("export", KEPT / "run-2.h5", "--what", "methods", "--out", tmp_path / "n.txt").status == 2


def test_an_old_fit_names_the_release_and_the_method_that_made_it(tmp_path):
    mpsctl.save_fits(mpsctl.load_fit(KEPT / "fit-1.h5"), tmp_path / "again.h5")
    text = methods_paragraph(tmp_path / "again.h5")
    assert names(text, "1.0.0") and not names(text, mpsctl.__version__) and not names(text, "log-normal")


def test_what_the_fit_did_not_use_is_not_named(fit):
    measured = replace(fit, signals=tuple(replace(signal, simulated=False) for signal in fit.signals))
    text = methods_paragraph(measured)
    assert not any(names(text, word) for word in ("simulated", "Cheng", "TEM", "static", "kelvin"))


def test_cheng_is_cited_only_for_a_viscosity_that_his_formula_gave(fit):
    mixture = mpsctl.Sample(name="a", glycerol_vol_percent=40).viscosity_pa_s
    for viscosity_pa_s, is_cited in ((mixture, True), (1.05 * mixture, False)):
        first = replace(fit.signals[0], glycerol_vol_percent=40, viscosity_pa_s=viscosity_pa_s)
        assert names(methods_paragraph(replace(fit, signals=(first, *fit.signals[1:]))), "Cheng") == is_cited


def test_ms_its_interval_and_the_slopes_are_those_of_the_fit(fit):
    warm = with_material(fit, "maghemite", saturation_a_m=290e3, anisotropy_slope_per_k=-0.0052)
    ratios = np.repeat([0.8, 1.2], fit.options.draws // 2)
    text = methods_paragraph(replace(warm, saturation_source="assumed", saturation_ratios=ratios))
    assert (
        names(text, "maghemite", "290 kA/m", 0.18, "232 to 348 kA/m", "K by -0.52%") and "Ms by" not in text
    )


def test_a_known_value_is_said_to_be_used_only_if_it_was(fit):
    known = (KnownValue("tem", 12e-9, 19e-9, None, False), KnownValue("dls", 60e-9, 62e-9, None, True))
    sentences = methods_paragraph(replace(fit, known=known)).split(". ")
    tem, dls = (next(each for each in sentences if name in each) for name in ("TEM", "DLS"))
    assert names(tem, "12 nm", "19 nm", "not") and names(dls, "60 nm", "62 nm") and not names(dls, "not")


def test_a_fit_without_signals_tells_of_its_curves_alone(fit):
    fields_t = np.linspace(-1.5, 1, 11)
    moments, values = np.tanh(10 * fields_t), 1 / (1 + 1j * np.geomspace(0.01, 100, 11))
    curve = StaticCurve(fields_t=fields_t, moments=moments, fitted=0.97 * moments, temperature_k=300)
    spectrum = SusceptibilitySpectrum(frequencies_hz=np.geomspace(10, 1e5, 11), values=values, fitted=values)
    alone = replace(fit, signals=(), drive_fits=(), samples=(), static_curves=(curve,), left_out_samples=())
    text = methods_paragraph(alone)
    assert names(text, "1.5 T", "3.0%", "300 K")
    assert not any(names(text, word) for word in ("harmonics", "transfer", "damping", "simulated", "298.5"))
    assert names(methods_paragraph(replace(alone, spectra=(spectrum,))), "10 to 100000 Hz", "298.5 K")


def test_a_fit_that_gives_no_numbers_has_no_paragraph(fit):
    outdated = replace(fit, warnings=(Remark("A sample was corrected.", "outdated"),))
    with pytest.raises(mpsctl.InputError, check=of_kind("outdated")):
        methods_paragraph(outdated)
    assert mpsctl.as_json(outdated)["fits"][0]["methods"] is None
