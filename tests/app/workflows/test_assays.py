"""Each everyday question, from its example protocol to the simulated truth."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.constants import Boltzmann, mu_0

import mpsctl
from mpsctl.rigs.loading import calibration_folder, load_rig
from mpsctl.rigs.simulated_tracer import load_tracer
from tests.messages import names, naming, told

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
ROOT = Path(__file__).parents[3]
RIG = load_rig("simulated").changed(daq={"sample_rate_hz": 2e5})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(ROOT / "examples", tmp_path_factory.mktemp("assays") / "examples")


@pytest.fixture(scope="module")
def standards(folder):
    return mpsctl.measure(folder / "binding-standards.toml", RIG, folder / "binding.h5")


@pytest.fixture(scope="module")
def strangers(folder):
    """At the standards' drives. Each says that it is water."""
    truths = {
        "plain": {"iron_mg": 0.05},
        "cells": {"iron_mg": 0.05, "bound_fraction": 1},
        "empty": {"tracer": "empty"},
        "other": {"tracer": "vivotrax-like", "iron_mg": 0.5},
    }
    samples = [{"name": name, "viscosity_mpa_s": 0.89, "simulated": truth} for name, truth in truths.items()]
    settings = mpsctl.load_protocol(folder / "binding-standards.toml").model_dump()
    protocol = mpsctl.Protocol(**settings | {"samples": samples, "mode": "sweep"})
    signals = mpsctl.measure(protocol, RIG, folder / "strangers.h5").signals
    return {name: [signal for signal in signals if signal.sample == name] for name in truths}


def one(references, signals, quantity, **options):
    (found,) = mpsctl.estimate(references, signals, quantity=quantity, **options)
    return found


def holds(interval, truth):
    return interval[0] <= truth <= interval[1]


def in_water(standards):
    return [signal for signal in standards.signals if signal.sample == "water"]


@pytest.mark.parametrize("quantity", ["iron", "viscosity"])
def test_simulated_and_measured_data_are_not_read_off_each_other(standards, quantity):
    simulated = in_water(standards)
    measured = [replace(signal, simulated=False) for signal in simulated]
    cases = [(simulated, measured), (measured, simulated)] if quantity == "iron" else []
    for references, signals in [*cases, (standards.fits, measured)]:
        found = one(references, signals, quantity)
        assert (found.status, found.iron_kg, found.viscosity_pa_s) == ("unusable", None, None)
        assert told(found.warnings, kind="simulated")
    assert one(measured, measured, "iron").iron_kg == pytest.approx(measured[0].iron_kg)


def test_iron_is_read_off_immobilised_standards_or_flagged_below_the_limit(folder, cli):
    result = mpsctl.measure(folder / "iron.toml", RIG, folder / "iron.h5")
    liver, muscle = result.estimates
    assert (liver.status, liver.iron_kg) == ("ok", pytest.approx(0.02e-6, rel=0.01))
    assert holds(liver.iron_interval_kg, 0.02e-6) and not result.fits
    assert (muscle.status, muscle.iron_kg) == ("no signal", None) and "detection limit" in muscle.warnings[0]
    assert holds(muscle.iron_interval_kg, 5e-12) and len(result.summary.data["series"][0]["vials"]) == 4
    limit_kg = min(series["detection_limit_ng"] for series in result.summary.data["series"]) * 1e-12
    assert [liver.detection_limit_kg, muscle.detection_limit_kg] == pytest.approx([limit_kg] * 2, abs=1e-20)

    assert cli("summary", result.run.path, "--json").json["estimates"][0]["iron_mg"] == pytest.approx(
        0.02, rel=0.01
    )
    cli("export", result.run.path, "--out", folder / "iron.csv")
    later = cli(
        "estimate", folder / "iron.csv", result.run.path, "--quantity", "iron", "--sample", "liver", "--json"
    )
    assert later.json["estimates"][0]["iron_mg"] == pytest.approx(liver.iron_kg * 1e6, rel=1e-3)
    told = cli("estimate", result.run.path, result.run.path, "--quantity", "iron", "--sample", "liver").out
    assert "µg" in told and "mg" not in told
    verdict = cli("report", result.run.path, "--out", folder / "iron.html", "--json").json["verdict"]
    assert "liver" in (folder / "iron.html").read_text(encoding="utf-8")
    assert any("1 of 2 estimates" in line["text"] for line in verdict)


def test_three_standards_are_enough_for_tissue(tmp_path):
    (liver,) = mpsctl.measure(ROOT / "tests/cases/protocols/tissue.toml", RIG, tmp_path / "run.h5").estimates
    assert liver.iron_kg == pytest.approx(0.02e-6, rel=0.01) and liver.status == "ok"


def test_the_bound_share(folder, standards, cli):
    result = mpsctl.measure(folder / "bound.toml", RIG, folder / "bound.h5")
    for found, truth in zip(result.estimates, (0, 0.15, 0.7), strict=True):
        assert (found.status, found.bound_fraction) == ("ok", pytest.approx(truth, abs=0.02))
        assert holds(found.bound_fraction_interval, truth)
    printed = cli(
        "estimate", standards.fit_path, result.run.path, "--quantity", "bound-fraction", "--json"
    ).json
    assert printed["estimates"] == mpsctl.as_json(result.estimates)["estimates"]
    assert not result.fits and not result.why_no_fit
    assert cli("report", result.run.path, "--out", folder / "bound.html").status == 0
    assert "Bound share" in (folder / "bound.html").read_text(encoding="utf-8")

    unstated = [
        replace(signal, viscosity_pa_s=None) for signal in result.signals if signal.sample == "high dose"
    ]
    assert holds(one(standards.fits, unstated, "bound-fraction").bound_fraction_interval, 0.7)


def test_growth_is_followed_live(folder, standards):
    events = []
    result = mpsctl.measure(folder / "growth.toml", RIG, folder / "growth.h5", on_event=events.append)
    points = [event for event in events if event.kind == "point"]
    assert all("hydrodynamic size " in event.text for event in points) and len(points) == 8
    for found, live in zip(result.estimates, points, strict=True):
        truth = 1.3 - 0.3 * math.exp((result.estimates[0].time_s - found.time_s) / 100)
        assert (found.hydro_ratio, live.estimates[0].hydro_ratio) == pytest.approx((truth, truth), abs=0.02)
    assert result.summary.data["changes"][0]["halfway_s"] == pytest.approx(70, abs=15)
    assert result.summary.figures()[0][1].axes[0].get_ylabel().startswith("Hydrodynamic size")


def test_the_bound_share_is_followed_in_time_from_zero(folder, standards):
    settings = mpsctl.load_protocol(folder / "growth.toml").model_dump()
    settings["analysis"] = {"quantity": "bound-fraction", "estimate_with": str(standards.fit_path)}
    settings["samples"][0]["simulated"] = {"final_bound_fraction": 0.6, "time_constant_s": 100}
    result = mpsctl.measure(mpsctl.Protocol(**settings), RIG, folder / "binding-in-time.h5")
    assert [result.estimates[end].bound_fraction for end in (0, -1)] == pytest.approx([0, 0.59], abs=0.025)
    assert result.summary.data["changes"][0]["halfway_s"] == pytest.approx(69, abs=10)


def test_size_needs_a_known_viscosity(folder, standards, strangers):
    unstated = [replace(signal, viscosity_pa_s=None) for signal in strangers["plain"]]
    found = one(standards.fits, unstated, "hydro")
    assert found.hydro_ratio is None and names(found.warnings[0], "Size", "viscosity")
    assert one(standards.fits, unstated, "hydro", viscosity_pa_s=0.89e-3).hydro_ratio == pytest.approx(
        1, abs=0.02
    )
    settings = mpsctl.load_protocol(folder / "growth.toml").model_dump()
    settings["analysis"]["estimate_with"], settings["samples"][0]["viscosity_mpa_s"] = (
        str(standards.fit_path),
        None,
    )
    with pytest.raises(mpsctl.InputError, match=r"(?i)size and viscosity"):
        mpsctl.dry_run(mpsctl.Protocol(**settings), RIG)


def test_a_glycerol_share_does_not_replace_a_measured_viscosity(standards, strangers):
    labelled = [replace(signal, glycerol_vol_percent=20) for signal in strangers["plain"]]
    assert one(standards.fits, labelled, "hydro").hydro_ratio == pytest.approx(1, abs=0.02)


def test_a_mixture_by_its_own_references_and_two_that_are_alike(folder):
    result = mpsctl.measure(folder / "mixture.toml", RIG, folder / "mixture.h5")
    (found,) = result.estimates
    assert [part.name for part in found.parts] == ["perimag-like", "vivotrax-like"] and found.status == "ok"
    for part, truth_kg in zip(found.parts, (0.06e-6, 0.14e-6), strict=True):
        assert part.iron_kg == pytest.approx(truth_kg, abs=0.006e-6) and holds(
            part.iron_interval_kg, truth_kg
        )
    assert mpsctl.write_html([found, replace(found, sample="again")], folder / "mixture.html").is_file()

    pure = [signal for signal in result.signals if signal.sample == "pure A"]
    twin = [
        replace(s, tracer="twin", sample="twin", values=s.values * (1 + 1e-5 * s.harmonics)) for s in pure
    ]
    alike = one(pure + twin, pure, "mixture")
    assert alike.status == "uncertain" and "too alike" in alike.warnings[0]
    assert [part.iron_kg for part in alike.parts] == [None, None]
    assert alike.iron_kg == pytest.approx(0.2e-6, rel=0.01)
    assert "two references" in one(pure, pure, "mixture").warnings[0]


def test_particles_in_cells_against_a_liquid_standard_are_warned_of(standards, strangers):
    assert one(in_water(standards), strangers["plain"], "iron").iron_kg == pytest.approx(0.05e-6, rel=0.01)
    rough = one(in_water(standards), strangers["cells"], "iron")
    assert rough.status == "uncertain" and told(rough.warnings, "iron", "factor", kind="unlike")
    assert holds(rough.iron_interval_kg, 0.05e-6) and rough.iron_kg != pytest.approx(0.05e-6, rel=0.05)
    for references in (standards.fits, standards.signals):
        better = one(references, strangers["cells"], "iron")
        assert better.iron_kg == pytest.approx(0.05e-6, rel=0.03) and names(
            better.warnings[0], "iron", "stated"
        )


@pytest.mark.parametrize("quantity", ["iron", "bound-fraction", "hydro", "mixture"])
def test_an_empty_chamber_and_a_stranger_get_a_reason_and_no_confident_number(standards, strangers, quantity):
    empty, other = (one(standards.fits, strangers[name], quantity) for name in ("empty", "other"))
    assert (empty.status, empty.reading().value) == ("no signal", None) and empty.warnings
    assert other.status in ("mismatch", "uncertain") and "another tracer" in other.warnings[0]


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        (lambda s: {"drive": replace(s.drive, frequency_hz=2 * s.drive.frequency_hz)}, "unusable", "15 mT"),
        (lambda s: {"measured_amplitude_t": 1.05 * s.drive.amplitude_t}, "unusable", "15.75 mT"),
        (lambda s: {"receive_gain": 200}, "uncertain", "200"),
        (lambda s: {"unit": "A m²"}, "unusable", "A m²"),
        (lambda s: {"tracer": "ferucarbotran"}, "unusable", "ferucarbotran"),
    ],
)
def test_standards_that_were_not_measured_alike(standards, strangers, change, status, words):
    found = one(in_water(standards), [replace(s, **change(s)) for s in strangers["plain"]], "iron")
    assert found.status == status and words in found.warnings[0]


def test_references_that_cannot_serve_are_refused(standards, strangers):
    with pytest.raises(mpsctl.InputError, match=naming("standards", "fit")):
        one(standards.signals, strangers["plain"], "bound-fraction")
    with pytest.raises(mpsctl.InputError, match="no standard"):
        one(strangers["plain"], strangers["plain"], "iron")
    with pytest.raises(mpsctl.InputError, match=naming("standards", "noise")):
        one([replace(signal, iron_kg=1e-7) for signal in strangers["empty"]], strangers["plain"], "iron")


def test_an_unknown_that_no_fit_serves_is_not_passed_over(standards, strangers):
    unknown = [replace(signal, viscosity_pa_s=None, tracer="ferucarbotran") for signal in strangers["plain"]]
    (found,) = mpsctl.analyse(
        [*standards.signals, *unknown], steps=["estimate"], fits=standards.fits
    ).estimates
    assert found.status == "unusable" and "ferucarbotran" in found.warnings[0]


def test_scattered_standards_widen_the_interval_and_an_odd_one_is_left_out(standards, strangers):
    def series(gains):
        return [
            replace(s, sample=str(n), values=s.values * g)
            for n, g in enumerate(gains)
            for s in in_water(standards)
        ]

    gains = [1] * 5, [1, 1.1, 0.85, 1, 0.95], [1, 1, 0.7, 1, 1]
    tidy, rough, mended = (one(series(each), strangers["plain"], "iron") for each in gains)
    assert mended.iron_kg == pytest.approx(tidy.iron_kg, rel=1e-3) and "left out" in mended.warnings[0]
    assert np.ptp(tidy.iron_interval_kg) < 0.02 * tidy.iron_kg < 0.1 * np.ptp(rough.iron_interval_kg)
    assert holds(rough.iron_interval_kg, 0.05e-6)


def test_a_weak_field_shows_its_fundamental_and_the_susceptibility(folder, tmp_path):
    result = mpsctl.measure(ROOT / "tests/cases/protocols/acs.toml", RIG, tmp_path / "acs.h5")
    assert not result.run.warnings and all(
        point["a1"] > 20 * point["a1_sd"] for point in result.summary.data["points"]
    )
    assert result.summary.data["chi_unit"] is None

    text = (calibration_folder() / "simulated.toml").read_text(encoding="utf-8")
    (rig := tmp_path / "rig.toml").write_text(text.replace("= 2e6", "= 5e5"), encoding="utf-8")
    mpsctl.calibrate("receive", rig, frequencies_hz=[425, 2025, 8025, 45025])
    summary = mpsctl.measure(folder / "susceptibility.toml", rig, tmp_path / "chi.h5").summary
    # Langevin's static susceptibility, which is nearly reached at 500 Hz.
    tracer = load_tracer("perimag-like")
    moments = tracer.material.saturation_a_m * tracer.particles.core_volume_m3
    static = mu_0 * tracer.moments_a_m2_kg @ moments / (3 * Boltzmann * 298.5)
    first, *_, last = summary.data["points"]
    assert first["chi_real"] == pytest.approx(static, rel=0.05) and summary.data["chi_unit"] == "m³/kg"
    assert 0 < first["chi_imag"] < last["chi_imag"] and last["chi_real"] < first["chi_real"]
    assert "χ″" in summary.figures()[-1][1].axes[1].get_ylabel()


def test_an_empty_chamber_in_a_sweep_is_still_called_absent(tmp_path):
    settings = mpsctl.load_protocol(ROOT / "tests/cases/protocols/acs.toml").model_dump()
    settings["samples"][0]["simulated"] = {"tracer": "empty"}
    assert (
        "seems absent"
        in mpsctl.measure(mpsctl.Protocol(**settings), RIG, tmp_path / "run.h5").run.warnings[0]
    )
