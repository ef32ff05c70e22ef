"""A mistake is mended where the rest of the data show it. Otherwise no number is given. All is simulated."""

import html
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.errors import InputError, kind_of
from mps_analysis.fitting import fit
from mps_analysis.measurements.screening import outliers, rejection
from mpsctl.acquisition.acquire import acquire
from mpsctl.acquisition.chamber import Chamber
from mpsctl.storage import reduction
from tests.app.small_runs import WATER, small_protocol, small_rig

CASES = Path(__file__).parents[2] / "cases" / "mistakes"
RIG, IRON_MG = CASES / "rig.toml", 0.2227

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")


def irons_mg(estimates):
    return [each.iron_kg and each.iron_kg * 1e6 for each in estimates]


@pytest.mark.parametrize(("name", "vial"), [("iron-slip", "glycerol-36"), ("mislabelled", "glycerol-63")])
def test_a_vial_with_a_wrong_label_is_left_out(cli, tmp_path, name, vial):
    command = "fit", CASES / f"{name}.csv", "--draws", 40, "--out", tmp_path / "fit.h5"
    (fitted,) = cli(*command, "--json").json["fits"]
    assert [each["name"] for each in fitted["left_out_samples"]] == [vial] and fitted["residual"] < 0.001
    found = mpsctl.estimate(tmp_path / "fit.h5", CASES / "good.csv", quantity="iron")
    assert irons_mg(found) == pytest.approx([IRON_MG] * 6, rel=0.01)


def test_so_is_one_that_was_rejected_at_the_bench():
    rejected = (rejection("water"),)
    signals = mpsctl.read_signals(CASES / "good.csv")
    signals = [replace(s, warnings=rejected) if s.sample == "water" else s for s in signals]
    fitted = mpsctl.fit_tracer(signals, draws=0)
    assert list(dict(fitted.left_out_samples)) == ["water"] and len(fitted.samples) == 5


def test_the_user_can_overrule_that_and_sizes_say_which_ms_they_rest_on(cli, tmp_path):
    outcome = cli("fit", CASES / "iron-slip.csv", "--as-stated", "--draws", 0, "--out", tmp_path / "fit.h5")
    fitted = mpsctl.load_fit(tmp_path / "fit.h5")
    assert len(fitted.samples) == 6 and not fitted.left_out_samples
    assert "360 kA/m" in outcome.out


def test_a_clean_study_keeps_its_vials_and_has_no_warning():
    fitted = mpsctl.fit_tracer(CASES / "good.csv")
    assert (len(fitted.samples), fitted.warnings) == (6, ())
    asked = {"viscosities_pa_s": [0.89e-3], "amplitudes_t": [0.01], "frequencies_hz": [1000]}
    (loop,) = mpsctl.predict(fitted, what="loop", **asked)
    coercive = loop.numbers["coercive_field_mt"]
    assert coercive.interval[0] < 0.512 < coercive.interval[1] and not loop.warnings
    assert coercive.value == pytest.approx(0.512, rel=0.05)


def test_so_does_one_whose_burst_is_not_in_the_atlas():
    signals = mpsctl.read_signals(CASES / "good.csv")
    fitted = mpsctl.fit_tracer(
        [replace(s, window=replace(s.window, kept_periods=19)) for s in signals], draws=0
    )
    assert (len(fitted.samples), fitted.warnings) == (6, ()) and fitted.residual < 0.001


def test_what_a_fit_withholds_is_withheld_everywhere(cli, tmp_path):
    path, good = tmp_path / "fit.h5", CASES / "good.csv"
    (fitted,) = cli("fit", CASES / "conjugate.csv", "--out", path, "--draws", 40, "--json").json["fits"]
    assert fitted["verdict_kind"] == "convention" and not fitted["populations"]
    for command in (
        ("predict", path),
        ("predict", path, "--what", "loop"),
        ("estimate", path, good),
        ("estimate", path, good, "--quantity", "iron"),
        ("export", path, "--what", "distributions", "--out", tmp_path / "sizes.csv"),
        ("scan", path, "one-drive", "--out", tmp_path / "matrix.mdf"),
        ("optimize", path, "--measured-only"),
        ("validate", CASES / "conjugate.csv", "--draws", 0),
    ):
        outcome = cli(*command)
        assert (outcome.status, outcome.out) == (2, "") and "exp(-i n 2πf t)" in outcome.err, command
    loaded = mpsctl.load_fit(path)
    for call in (lambda: loaded.predict(1e-3, loaded.drives[0]), loaded.records):
        with pytest.raises(InputError) as refusal:
            call()
        assert kind_of(refusal.value) == "convention"
    (tracer,) = mpsctl.analyse(path, predict_viscosities_pa_s=[3e-3]).tracers
    assert not (tracer.predictions or tracer.properties or tracer.advice or tracer.validation)
    assert cli("report", path, "--out", tmp_path / "report.html").status == 0


def test_a_wrong_unit_is_refused_before_the_work(cli, tmp_path):
    outcome = cli("fit", CASES / "pa-s.csv", "--out", tmp_path / "fit.h5")
    assert outcome.status == 2 and "Pa s" in outcome.err and not list(tmp_path.iterdir())


def test_so_is_a_distorted_field():
    signals = [replace(s, field_distortion=0.01) for s in mpsctl.read_signals(CASES / "good.csv")]
    with pytest.raises(InputError, match="distorted"):
        mpsctl.fit_tracer(signals)
    with pytest.raises(InputError) as refusal:
        fit(signals)
    assert kind_of(refusal.value) == "distortion"


@pytest.mark.parametrize(
    ("kind", "flaw"),
    [("rejected", {"warnings": (rejection("water"),)}), ("distortion", {"field_distortion": 0.01})],
)
def test_no_other_result_rests_on_those_either(tmp_path, kind, flaw):
    good = mpsctl.read_signals(CASES / "good.csv")
    water = [replace(s, values=1.1 * s.values, **flaw) for s in good if s.sample == "water"]
    others = [s for s in good if s.sample != "water"]
    mpsctl.export(water + others, table := tmp_path / "flawed.csv")

    refused, *found = mpsctl.estimate(table, table, quantity="iron")
    assert (refused.status, refused.iron_kg, kind_of(refused.warnings[0])) == ("unusable", None, kind)
    without = mpsctl.estimate(others, others, quantity="iron")
    assert irons_mg(found) == pytest.approx(irons_mg(without), rel=1e-6)

    summary = mpsctl.summarise_run(table)
    assert kind_of(summary.warnings[0]) == kind
    assert summary.results == mpsctl.summarise_run(others).results
    assert {row.get("sample") for row in summary.records()} == {s.sample for s in others}

    first, second, *_ = mpsctl.compare(table).entries
    assert (first.figures, first.passes, kind_of(first.reason)) == ({}, None, kind) and second.figures
    for call in (lambda: mpsctl.summarise_run(water), lambda: mpsctl.compare(table, reference="water")):
        with pytest.raises(InputError) as refusal:
            call()
        assert kind_of(refusal.value) == kind


def test_a_transfer_function_that_may_be_per_moment_must_say_so(cli, tmp_path):
    command = (
        "fit",
        CASES / "good.csv",
        "--transfer",
        CASES / "chain-per-moment.csv",
        "--out",
        tmp_path / "f.h5",
    )
    outcome = cli(*command)
    assert outcome.status == 2 and "--transfer-per" in outcome.err
    assert cli(*command, "--transfer-per", "moment", "--draws", 0, "--json").json["residual"] < 0.01


@pytest.mark.parametrize("name", ["clipped.csv", "clipped-hard.csv"])
def test_a_clipped_trace_is_refused(cli, name):
    outcome = cli("harmonics", CASES / name, "--signal", "CH1", "--field", "CH2", "--amplitude-mt", 10)
    assert (outcome.status, outcome.out) == (2, "") and "clipped" in outcome.err
    with pytest.raises(InputError, match="clipped"):
        mpsctl.import_signals(CASES / name, signal="CH1", field="CH2", amplitude_t=0.01, field_kind="current")


def test_a_wrong_standard_is_left_out(cli, tmp_path):
    (found,) = mpsctl.measure(CASES / "bad-standard.toml", RIG, tmp_path / "run.h5").estimates
    assert found.status == "ok" and irons_mg([found]) == pytest.approx([0.02], rel=0.01)
    assert "left-out" in map(kind_of, found.warnings)
    (told,) = cli("summary", tmp_path / "run.h5", "--json").json["estimates"]
    assert told["iron_mg"] == pytest.approx(0.02, rel=0.01)
    cli("report", tmp_path / "run.h5", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(html.escape(text) in page for text in found.warnings if kind_of(text) == "left-out")


def test_two_standards_that_contradict_each_other_give_no_iron():
    water = [signal for signal in mpsctl.read_signals(CASES / "good.csv") if signal.sample == "water"]
    slipped = [replace(signal, sample="slip", iron_kg=signal.iron_kg / 10) for signal in water]
    with pytest.raises(InputError, match="contradict"):
        mpsctl.estimate([*water, *slipped], water, quantity="iron")


def test_an_empty_that_still_held_the_vial_is_not_subtracted(tmp_path, monkeypatch):
    protocol = mpsctl.load_protocol(CASES / "bad-standard.toml")

    def answer(prompt):
        if prompt.kind == "insert" and prompt.sample.name.startswith("unknown"):
            monkeypatch.setattr(Chamber, "empty", lambda *_: None)
        return prompt.kind != "repeat"

    (found,) = mpsctl.measure(protocol, RIG, tmp_path / "run.h5", answer=answer).estimates
    assert irons_mg([found]) == pytest.approx([0.02], rel=0.01)


def test_a_doubt_of_the_bench_withholds_the_signals_that_show_it(tmp_path, monkeypatch):
    path = tmp_path / "run.h5"
    samples = [WATER | {"name": name, "iron_mg": 0.1} for name in ("standard", "loose")]
    acquire(small_protocol(samples=samples), small_rig(), path)

    def reduced(header, *others):
        found = reduce(header, *others)
        if (header.sample, header.role, header.drive.amplitude_t) == ("loose", "sample", 0.015):
            return replace(found, repeats=found.repeats * [[1], [0.6]])
        return found

    reduce = reduction.reduce
    monkeypatch.setattr(reduction, "reduce", reduced)
    standard = mpsctl.read_signals(path, samples=["standard"])
    for source in (path, mpsctl.export(path, tmp_path / "mdf", format="mdf")):
        sound, doubted = mpsctl.read_signals(source, samples=["loose"])
        (found,) = mpsctl.estimate(standard, [sound, doubted], quantity="iron")
        assert found.drives == (sound.drive,) and irons_mg([found]) == pytest.approx([0.1], rel=0.01)
        (refused,) = mpsctl.estimate(standard, doubted, quantity="iron")
        assert (refused.status, refused.iron_kg) == ("unusable", None)
        with pytest.raises(InputError, match="scatter"):
            mpsctl.estimate(doubted, standard, quantity="iron")


def test_an_outdated_fit_gives_no_number(cli, tmp_path):
    run = tmp_path / "run.h5"
    fit_path = mpsctl.measure(CASES / "outdated.toml", RIG, run).fit_path
    assert cli("amend", run, "--sample", "v5", "--iron-mg", 0.2, "--reason", "weighed again").status == 0
    outcome = cli("estimate", fit_path, run, "--quantity", "iron")
    assert outcome.status == 2 and "out of date" in outcome.err


def test_one_batch_is_held_to_its_first_date(cli):
    told = cli("compare", *(CASES / "weeks").iterdir(), "--json").json["entries"]
    assert min(told, key=lambda entry: entry["date"])["passes"]
    entries = mpsctl.compare(sorted((CASES / "weeks").iterdir(), reverse=True)).entries
    by_date = [entry.passes for entry in sorted(entries, key=lambda entry: entry.date)]
    assert by_date[0] and not by_date[-1] and by_date == sorted(by_date, key=bool, reverse=True)


def test_weak_bound_samples_are_not_passed_against_liquid_standards(tmp_path):
    standards = [{"name": f"{mg}", "iron_mg": mg, "viscosity_mpa_s": 0.89} for mg in (0.1, 0.03, 0.01)]
    irons = [0.05, 0.001, 0.0005]
    tissues = [{"name": f"tissue {mg}", "simulated": {"iron_mg": mg, "bound_fraction": 1}} for mg in irons]
    drive = {"frequencies_hz": [2000], "amplitudes_mt": [15]}
    protocol = small_protocol(mode="dilution", samples=standards + tissues, drive=drive, periods=10)
    for found, mg in zip(mpsctl.measure(protocol, RIG, tmp_path / "run.h5").estimates, irons, strict=True):
        assert (
            found.status == "uncertain" and found.iron_interval_kg[0] < mg * 1e-6 < found.iron_interval_kg[1]
        )


@pytest.mark.parametrize(
    ("ratios", "odd"),
    [
        ([1, 1.02, 10, 0.97], [2]),
        ([1, 0.1, 1.01, 10, 0.99], [1, 3]),
        ([1, 10], []),
        ([0.5, 0.8, 1.3, 2], []),
        ([], []),
    ],
)
def test_a_value_is_odd_only_against_a_majority_that_agrees(ratios, odd):
    assert list(outliers(ratios, fewest_left=2)) == odd


def test_several_particles_are_not_taken_for_the_first():
    sizes = {"hydro_m": 60e-9, "anisotropy_j_m3": 6e3, "viscosity_pa_s": 1e-3}
    with pytest.raises(InputError, match="one particle"):
        mpsctl.simulate(core_m=np.array([18e-9, 24e-9]), drive=mpsctl.Drive(1000, 0.01), **sizes)
    assert mpsctl.describe(str(CASES / "good.csv"))["simulated"]
