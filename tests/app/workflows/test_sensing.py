"""`estimate` and `optimize` as a user meets them, on the simulated rig."""

import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

import mpsctl
from mps_analysis.dictionary import Grid
from mps_analysis.drive import Drive, Waveform
from mpsctl.acquisition.acquire import acquire
from mpsctl.exchange.table import write_table
from mpsctl.protocol import Protocol, Sample, load_protocol, save_protocol
from mpsctl.views.report import write_report
from mpsctl.workflows.sensing import estimate, optimize
from tests.app.small_runs import small_protocol, small_rig, write_rig
from tests.messages import names, told

pytestmark = pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")

GRID = Grid(
    tuple(np.arange(12, 27, 2) * 1e-9), tuple(np.arange(20, 61, 10) * 1e-9), (6e3, 7e3, 8e3, 9e3, 10e3)
)
DRIVE = {"frequencies_hz": [500, 1000], "amplitudes_mt": [10, 15]}
KNOWN = [{"name": f"{v:g}", "viscosity_mpa_s": v, "iron_mg": 0.2} for v in (0.89, 2, 4, 8, 15.33)]


def unknown(name, **truth):
    return {"name": name, "simulated": {"iron_mg": 0.2} | truth}


UNKNOWN = [
    unknown("<thin>", viscosity_mpa_s=1.2, iron_mg=0.1),
    unknown("thick", viscosity_mpa_s=11, iron_mg=0.4),
    unknown("nothing", tracer="empty"),
    unknown("stranger", tracer="vivotrax-like"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds run.h5 with known and unknown samples, its fit.h5, and rig.toml."""
    folder = tmp_path_factory.mktemp("sensing")
    acquire(small_protocol(drive=DRIVE, pulses=6, samples=KNOWN + UNKNOWN), small_rig(), folder / "run.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = mpsctl.fit_tracers(folder / "run.h5", mpsctl.FitOptions(grid=GRID, draws=60))
    mpsctl.save_fits(fits, folder / "fit.h5")
    write_rig(small_rig(), folder / "rig.toml")
    return folder


@pytest.fixture(scope="module")
def fitted(folder):
    return mpsctl.load_fit(folder / "fit.h5")


@pytest.fixture(scope="module")
def advice(fitted):
    return optimize(
        fitted, small_rig(), frequencies_hz=[500, 1250], amplitudes_t=[0.01, 0.014, 0.03], time_s=0.3
    )


def test_estimates_of_a_run(folder, cli):
    warnings.simplefilter("always")
    outcome = cli("estimate", folder / "fit.h5", folder / "run.h5", "--json")
    *_, thin, thick, nothing, stranger = outcome.json["estimates"]
    for found, viscosity, iron in ((thin, 1.2, 0.1), (thick, 11, 0.4)):
        assert found["viscosity_mpa_s"] == pytest.approx(viscosity, rel=0.03)
        assert found["interval"][0] < viscosity < found["interval"][1]
        assert found["iron_mg"] == pytest.approx(iron, rel=0.01)
    assert [(each["viscosity_mpa_s"], each["interval"]) for each in (nothing, stranger)] == [(None, None)] * 2
    assert (nothing["status"], stranger["status"]) == ("no signal", "mismatch")
    for found in (nothing, stranger):
        assert told(outcome.err.splitlines(), found["sample"], found["warnings"][0])
    assert "simulated" in cli("estimate", folder / "fit.h5", folder / "run.h5", "--sample", "thick").out


def test_a_table_gives_the_same_and_its_points_stay_apart(folder, fitted, tmp_path):
    signals = mpsctl.read_signals(folder / "run.h5", samples=["<thin>", "thick"])
    write_table(signals, tmp_path / "table.csv")
    direct = [each.viscosity_pa_s for each in estimate(fitted, signals)]
    assert [e.viscosity_pa_s for e in estimate(fitted, tmp_path / "table.csv")] == pytest.approx(
        direct, rel=2e-3
    )
    series = estimate(fitted, [replace(signal, sample="gel") for signal in signals])
    assert [each.viscosity_pa_s for each in series] == direct
    assert series[0].time_s < series[1].time_s


def test_a_sample_of_another_tracer_is_read_only_on_demand(folder, fitted):
    named = replace(fitted, signals=tuple(replace(s, tracer="a") for s in fitted.signals))
    other = [replace(s, tracer="b") for s in mpsctl.read_signals(folder / "run.h5", samples=["thick"])]
    (reported,) = mpsctl.analyse(other, steps=["estimate"], estimate_with=named).estimates
    for refused in (reported, *estimate(named, other)):
        assert (refused.status, refused.viscosity_pa_s) == ("unusable", None)
    (chosen,) = estimate(named, other, tracer="a")
    assert (chosen.status, chosen.viscosity_pa_s) == ("uncertain", pytest.approx(0.011, rel=0.05))


def test_each_sample_takes_the_fit_of_its_tracer(folder, fitted):
    fits = [replace(fitted, signals=tuple(replace(s, tracer=name) for s in fitted.signals)) for name in "ab"]
    signals = mpsctl.read_signals(folder / "run.h5", samples=["thick"])
    assert estimate(fits, [replace(signal, tracer="b") for signal in signals])[0].tracer == "b"
    with pytest.raises(mpsctl.InputError, match="“tracer”"):
        estimate(fits, signals)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate --quantity colour", "colour"),
        ("estimate --temperature-k 25", "25 K"),
        ("estimate --viscosity-mpa-s 2", "“quantity” temperature"),
        ("estimate --quantity temperature --sample thick", "glycerol"),
        ("optimize --viscosity-mpa-s 1 --viscosity-mpa-s 1e6", "0.2 to 200 mPa s"),
        ("optimize --viscosity-mpa-s nan", "range is"),
        ("optimize --temperature-k 300 --temperature-k 310", "“quantity” temperature"),
        ("optimize --time-s 0.001 --measured-only", "“time”"),
        ("optimize --time-s 0", "above 0"),
        ("optimize --frequency-hz -5", "above 0"),
        ("optimize --amplitude-mt 40 --rig simulated", "max_field_mt"),
        ("optimize --measured-only --noise-at-1s 1", "“time”"),
    ],
)
def test_bad_requests_are_refused(folder, cli, command, words):
    name, *options = command.split()
    outcome = cli(name, folder / "fit.h5", *[folder / "run.h5"] * (name == "estimate"), *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_the_map_keeps_to_the_rig_and_to_the_time(advice):
    assert [each.drive.amplitude_t for each in advice.forecasts if each.obstacle == "rig limit"] == [0.03] * 2
    for each in advice.ranked:
        (step,) = {
            sample["duration_s"] for sample in mpsctl.dry_run(advice.protocol(each), small_rig())["samples"]
        }
        assert 0.2 < each.duration_s <= 0.3 < step / 3 < 2
    assert pickle.loads(pickle.dumps(advice)).best == advice.best


def test_a_new_drive_leaves_the_room_that_tuning_keeps(fitted):
    rig = small_rig(limits={"max_field_mt": 16}, simulation={"gain_error": 0, "resistance_error": 0})
    found = optimize(fitted, rig, frequencies_hz=[1000], amplitudes_t=[0.0135, 0.0145, 0.015])
    assert [each.drive.amplitude_t for each in found.forecasts if each.obstacle == "rig limit"] == [0.0145]


def test_the_best_drive_is_one_that_tuning_takes(fitted, tmp_path):
    """The amplifier is weaker than stated, which no plan can know."""
    rig = small_rig(limits={"max_field_mt": 18}, simulation={"gain_error": -0.2})
    found = optimize(fitted, rig, frequencies_hz=[1000], amplitudes_t=[0.01, 0.015], time_s=0.3)
    assert [each.obstacle == "rig limit" for each in found.forecasts] == [False, True]
    assert acquire(found.protocol(), rig, tmp_path / "run.h5").status == "complete"


def test_a_coil_that_heats_sooner_senses_worse_and_a_high_gain_rules_drives_out(fitted):
    def best(**changes):
        rig = small_rig(**changes)
        return optimize(fitted, rig, frequencies_hz=[1000], amplitudes_t=[0.014]).best

    cool, hot = best(), best(limits={"max_rms_current_a": 4})
    # The pulses thin out as the square of the rms current over its limit, from a duty of a half.
    rms_a = 14 / 0.66 / np.sqrt(2) * np.sqrt((4 + 4 * 3 / 8) / 8)
    assert hot.detectable_change / cool.detectable_change == pytest.approx(rms_a / 4 / np.sqrt(2), rel=0.05)
    with pytest.raises(mpsctl.InputError, match=r"Lower receive\.gain"):
        best(receive={"gain": 5000})


@pytest.mark.parametrize("place", [0, -1], ids=["best and unmeasured", "poor and measured"])
def test_measuring_confirms_the_forecast(fitted, advice, tmp_path, place):
    forecast = advice.ranked[place]
    assert forecast.is_measured == bool(place)
    vials = [Sample(**unknown(f"{n}", viscosity_mpa_s=advice.task.values[2] * 1e3)) for n in range(40)]
    protocol = advice.protocol(forecast).model_copy(update={"samples": tuple(vials)})
    found = estimate(fitted, acquire(protocol, small_rig(), tmp_path / "run.h5").signals())
    seen = np.log([each.viscosity_pa_s for each in found]).std(ddof=1)
    assert 1 / 1.5 < seen / forecast.scatters[2] < 1.5


def test_a_fit_without_noise_still_ranks_the_drives(fitted):
    blind = replace(fitted, drive_fits=tuple(replace(part, noise=None) for part in fitted.drive_fits))
    known, guessed = (optimize(each, measured_only=True) for each in (fitted, blind))
    assert [each.drive for each in guessed.ranked] == [each.drive for each in known.ranked]
    assert told(guessed.assumptions, "ranking", "`noise`") and not told(known.assumptions, "`noise`")


def test_a_new_drive_gets_known_samples_of_its_own(advice):
    protocol = advice.protocol()
    viscosities = [sample.viscosity_mpa_s for sample in protocol.samples]
    assert (viscosities[0], viscosities[-2:], protocol.analysis.estimate_with) == (0.89, [15.3, None], None)
    assert told(advice.warnings, advice.best.drive.label, "measured")
    assert told(advice.assumptions, "transfer function", "smooth")


@pytest.mark.parametrize(
    "waveform",
    [Waveform.triangle(), Waveform.trapezoid(0.3), Waveform.two_tone(3, 0.2)],
    ids=lambda w: w.name,
)
def test_the_protocol_names_the_very_same_drive(advice, waveform):
    drive = Drive(1000, 0.011, 0.001, waveform)
    protocol = advice.protocol(replace(advice.best, drive=drive))
    assert protocol.drives_of(protocol.samples[0]) == [drive]


def test_the_best_protocol_runs_and_ends_with_its_estimate(folder, cli, tmp_path):
    rig, best, run = ("--rig", folder / "rig.toml"), tmp_path / "best.toml", tmp_path / "run.h5"
    asked = ("optimize", folder / "fit.h5", *rig, "--measured-only", "--time-s", 0.3, "--out", best)
    answer = cli(*asked, "--report", tmp_path / "advice.html", "--json").json
    assert answer["best"]["detectable_change"] == min(each["detectable_change"] for each in answer["map"])
    assert "Best drive" in (tmp_path / "advice.html").read_text(encoding="utf-8")
    assert cli(*asked).status == 2

    result = cli("measure", best, *rig, "--out", run, "--yes", "--json").json
    assert result["why_no_fit"] == []
    assert result["signals"][0]["frequency_hz"] == answer["best"]["frequency_hz"]
    assert result["estimates"][0]["viscosity_mpa_s"] == pytest.approx(0.89, rel=0.03)
    page = write_report(run, tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(r"The viscosity of unknown is 0\.[89]", page)


def test_a_temperature_protocol_states_its_liquid(folder, cli, tmp_path):
    options = ("--quantity", "temperature", "--glycerol-vol-percent", 40, "--out", tmp_path / "best.toml")
    outcome = cli("optimize", folder / "fit.h5", "--frequency-hz", 1000, "--amplitude-mt", 15, *options)
    assert names(outcome.out, 298.5, "313.5 K", "40% glycerol")
    assert told(outcome.out.splitlines(), "rig", "limit")
    assert load_protocol(tmp_path / "best.toml").samples[0].glycerol_vol_percent == 40


def test_a_missing_fit_is_refused_before_anything_is_measured(folder, cli, tmp_path):
    protocol = Protocol(drive=DRIVE, samples=UNKNOWN, analysis={"estimate_with": "absent.h5"})
    save_protocol(protocol, tmp_path / "protocol.toml")
    outcome = cli("measure", tmp_path / "protocol.toml", "--rig", "simulated", "--out", tmp_path / "run.h5")
    assert (outcome.status, "absent.h5" in outcome.err) == (2, True)
    assert not (tmp_path / "run.h5").exists()


def test_the_report_shows_unknowns_beside_known_samples(folder, fitted, tmp_path):
    path = write_report(folder / "run.h5", tmp_path / "report.html", fits=[fitted], validations=[])
    page = path.read_text(encoding="utf-8")
    for words in ("2 of 4 estimates", "&lt;thin&gt;", "best drive"):
        assert words in page
    assert "<thin>" not in page
