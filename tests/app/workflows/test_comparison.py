"""Tracers, batches and days side by side."""

from dataclasses import replace
from pathlib import Path

import pytest

import mpsctl
from mpsctl.acquisition.acquire import acquire
from mpsctl.display.blocks import Plot, Table
from mpsctl.rigs.loading import load_rig
from mpsctl.views.comparison import comparison_view
from tests.messages import names

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
ROOT = Path(__file__).parents[3]


def rig(name="realistic", seed=1):
    return load_rig(name).changed(daq={"sample_rate_hz": 2e5}, simulation={"seed": seed})


@pytest.fixture(scope="module")
def weeks(tmp_path_factory):
    """Five sound ones on the untidy rig, and one whose particles have grown by a quarter."""
    folder, paths = tmp_path_factory.mktemp("weeks"), {}
    for seed, name in enumerate(["week-1", "week-2", "week-3", "week-4", "week-5", "spoiled"]):
        truth = {"hydro_ratio": 1.25 if name == "spoiled" else 1}
        sample = {
            "name": "check",
            "tracer": "perimag-like",
            "viscosity_mpa_s": 0.89,
            "iron_mg": 0.2,
            "simulated": truth,
        }
        drive = {"frequencies_hz": [2000], "amplitudes_mt": [10]}
        protocol = mpsctl.Protocol(drive=drive, samples=[sample], repeats=2, pulses=4, periods=10)
        paths[name] = acquire(protocol, rig(seed=seed), folder / f"{name}.h5").path
    return paths


def verdicts(found):
    return {entry.name: entry.passes for entry in found.entries}


@pytest.mark.parametrize("reference", [None, "week-1", "week-2.h5"])
def test_the_spoiled_week_is_named_and_five_sound_ones_pass(weeks, reference):
    sound = [path for name, path in weeks.items() if name != "spoiled"]
    assert set(verdicts(mpsctl.compare(sound, reference=reference)).values()) == {True}
    found = mpsctl.compare([*sound[:2], weeks["spoiled"], *sound[3:]], reference=reference)
    assert [name for name, passes in verdicts(found).items() if not passes] == ["spoiled"]


def test_the_command_gives_metrics_takes_limits_and_writes_a_page(weeks, cli, tmp_path):
    printed = cli("compare", *weeks.values(), "--report", tmp_path / "weeks.html", "--json").json
    (signal,) = mpsctl.read_signals(weeks["week-1"])
    metrics = printed["entries"][0]["metrics"]
    assert metrics["a3_per_mg"] == pytest.approx(2 * abs(signal.values[1]) / 0.2)
    assert metrics["a5_a3"] == pytest.approx(abs(signal.values[2] / signal.values[1]))
    assert "spoiled is unlike the median" in (tmp_path / "weeks.html").read_text(encoding="utf-8")
    lax = cli("compare", *weeks.values(), "--limit", "a5_a3=50", "--limit", "phase3_deg=30°", "--json").json
    assert all(entry["passes"] for entry in lax["entries"])
    for wrong in (
        ["--limit", "a3"],
        ["--limit", "size=3"],
        ["--limit", "a5_a3=-1"],
        ["--reference", "week-9"],
    ):
        assert cli("compare", *weeks.values(), *wrong).status == 2
    assert names(cli("compare", weeks["week-1"]).err, "one", "compare")


def test_a_report_of_pooled_weeks_names_the_spoiled_one_first(weeks, cli, tmp_path):
    paths = [weeks[name] for name in ("week-1", "spoiled", "week-3")]
    first, *_ = cli("report", *paths, "--draws", 0, "--out", tmp_path / "report.html", "--json").json[
        "verdict"
    ]
    assert (
        first["level"] == "caution" and names(first["text"], "spoiled") and not names(first["text"], "week-1")
    )


def test_a_failure_stands_beside_the_numbers_that_fail(weeks):
    (thin,) = mpsctl.read_signals(weeks["week-1"])
    thick = replace(thin, sample="thick", viscosity_pa_s=5e-3)
    odd = replace(thick, values=thick.values * (1 + 0.2 * (thick.harmonics == 5)))
    lots = {"sound": (thin, thick), "odd": (thin, odd)}
    found = mpsctl.compare([replace(s, batch=lot) for lot in lots for s in lots[lot]], reference="sound")
    view = comparison_view(found)
    (table,) = view.blocks(Table)
    sound, failing = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    ratios = [float(row["A5/A3"].split()[0]) for row in (sound, failing)]
    assert failing["Result"] == "FAILS" and ratios[1] / ratios[0] == pytest.approx(1.2, rel=0.01)
    assert names(table.caption, "5 mPa s") and names(view.blocks(Plot)[0].caption, "5 mPa s")
    assert found.setting.viscosity_pa_s == thin.viscosity_pa_s


def test_batches_of_one_run_keep_their_names_and_date_through_an_export(tmp_path):
    run = mpsctl.measure(ROOT / "examples/batches.toml", rig("simulated"), tmp_path / "run.h5").run
    mpsctl.export(run.path, tmp_path / "table.csv")
    found = mpsctl.compare(tmp_path / "table.csv", reference="lot 1")
    assert verdicts(found) == {f"lot {n}": n != 4 for n in range(1, 6)}
    assert {entry.date for entry in found.entries} == {run.started_utc[:10]}


def test_a_drift_over_dates_is_found_and_drawn(weeks, tmp_path):
    (signal,) = mpsctl.read_signals(weeks["week-1"])
    fading = [
        replace(signal, date=f"2027-03-{1 + 7 * n:02d}", values=signal.values * (1 - 0.02 * n))
        for n in range(5)
    ]
    found = mpsctl.compare(fading)
    (trend,) = (trend for trend in found.trends if trend.is_clear)
    assert (trend.figure, trend.change) == ("a3_per_mg", pytest.approx(-2 / 0.96 * 30 / 7, rel=1e-3))
    mpsctl.write_html(found, tmp_path / "page.html", figures_dir=tmp_path / "figures")
    assert any("trend" in path.name for path in (tmp_path / "figures").iterdir())


def test_what_cannot_be_judged_says_why(weeks):
    (signal,) = mpsctl.read_signals(weeks["week-1"])
    changes = {
        "same": {},
        "elsewhere": {"drive": replace(signal.drive, frequency_hz=500)},
        "noisy": {"noise": 0 * signal.noise + abs(signal.values[1]) / 20},
        "unweighed": {"iron_kg": None, "values": 3 * signal.values},
    }
    found = mpsctl.compare(
        [replace(signal, batch=name, **each) for name, each in changes.items()], reference="same"
    )
    assert verdicts(found) == {"same": True, "elsewhere": None, "noisy": None, "unweighed": True}
    assert all(
        word in e.reason
        for word, e in zip(("reference", "no drive", "noise", "iron"), found.entries, strict=True)
    )


def test_tracers_stand_side_by_side_with_the_sizes_of_their_fits(tmp_path):
    result = mpsctl.measure(ROOT / "examples/gelation-standards.toml", rig("simulated"), tmp_path / "run.h5")
    other = [replace(signal, tracer="other") for signal in result.signals]
    fitted, unfitted = mpsctl.as_json(mpsctl.compare([result.run.path, result.fit_path, *other]))["entries"]
    assert (fitted["name"], unfitted["name"], fitted["passes"]) == ("perimag-like", "other", None)
    assert (
        fitted["metrics"]["core_nm"] == pytest.approx(19.4, rel=0.1)
        and unfitted["metrics"]["core_nm"] is None
    )
    assert 0 < fitted["metrics"]["detectable_change_percent"] < 5
