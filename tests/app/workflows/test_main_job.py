"""The whole path as a user takes it, on the full dictionary."""

import io
import runpy
from pathlib import Path
from unittest.mock import Mock

import pytest

import mpsctl
from mps_analysis.errors import InputError, kind_of
from mps_analysis.properties.tracer import Tracer
from mpsctl.acquisition.acquire import acquire
from mpsctl.protocol import save_protocol
from mpsctl.storage.fit_file import read_fits
from mpsctl.workflows.options import options_for
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig, write_rig
from tests.messages import names

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def measure(tmp_path, cli):
    def call(protocol, *options):
        save_protocol(protocol, tmp_path / "protocol.toml")
        rig = write_rig(small_rig(), tmp_path / "rig.toml")
        return cli(
            "measure", tmp_path / "protocol.toml", "--rig", rig, "--out", tmp_path / "run.h5", *options
        )

    return call


def test_the_demo_predicts_each_viscosity_from_the_other_five(demo, tmp_path, cli):
    folder, demo = demo
    assert len(demo["left_out"]) == 6
    assert 0 < demo["prediction_nrmse_percent"] < 0.5 and demo["residual"] < 0.0015
    assert "imulated" in (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "run.h5").stat().st_size < 60e6

    assert cli("fit", folder / "run.h5", "--out", tmp_path / "again.h5", "--json").json["residual"] == (
        pytest.approx(demo["residual"], rel=1e-9)
    )
    live, again = map(mpsctl.load_fit, (folder / "fit.h5", tmp_path / "again.h5"))
    assert again.weights == pytest.approx(live.weights, rel=1e-6)

    assert cli("demo", "--out", folder).status == 2


def test_tracers_are_fitted_apart_and_scaled_by_their_iron(measure):
    viscosities = {"a": (0.89, 0.2), "b": (2.08, 0.4), "c": (8.31, 0.1)}
    samples = [
        {"name": name, "tracer": "perimag-like", "viscosity_mpa_s": viscosity, "iron_mg": iron}
        for name, (viscosity, iron) in viscosities.items()
    ]
    drive = {"frequencies_hz": [1000], "amplitudes_mt": [10, 15]}
    protocol = small_protocol(
        samples=[*samples, WATER | {"tracer": "vivotrax-like"}],
        drive=drive,
        periods=20,
        analysis={"predict_viscosities_mpa_s": [5]},
    )
    result = measure(protocol, "--yes", "--json").json
    assert [fit["tracer"] for fit in result["fits"]] == ["perimag-like", "vivotrax-like"]
    assert result["residual"] < 0.005 and not result["why_no_fit"]
    assert [signal["viscosity_mpa_s"] for signal in result["predictions"]] == [5] * 4


def test_a_gel_alone_predicts_no_liquid_and_says_so(measure):
    frozen = {"name": "gel", "viscosity_mpa_s": float("inf")}
    drive = {"frequencies_hz": [1000], "amplitudes_mt": [10, 15]}
    protocol = small_protocol(samples=[frozen], drive=drive, analysis={"predict_viscosities_mpa_s": [5]})
    result = measure(protocol, "--yes", "--json")
    assert result.json["fits"] and not result.json["predictions"]
    assert "hydrodynamic diameter, which" in result.err
    (fit,) = read_fits(Path(result.json["fit"]))
    assert fit.predict(float("inf"), fit.drives[0], 310).values.all()
    for ask in (fit.curve, lambda drive: Tracer.of(fit).harmonics(drive, 1e-3, 300)):
        with pytest.raises(InputError) as refusal:
            ask(fit.drives[0])
        assert kind_of(refusal.value) == "unseen"


def test_an_operator_is_told_the_sizes_after_each_vial(measure, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 9))
    outcome = measure(
        small_protocol(samples=[each | {"tracer": "perimag-like"} for each in (WATER, SYRUP)], periods=20)
    )
    first, second = (outcome.err.index(f"after {count}: core diameter") for count in ("1 vial", "2 vials"))
    assert first < outcome.err.index(f"Insert {SYRUP['name']}") < second


def test_a_run_that_cannot_be_fitted_is_an_ordinary_run(measure, tmp_path):
    samples = [{"name": "[bold]a"}, {"name": "b"}]
    outcome = measure(small_protocol(samples=samples), "--yes")
    assert outcome.status == 0
    assert names(outcome.err, "fit", "viscosity") and not list(tmp_path.glob("*fit*"))
    assert "A5/A3" in outcome.out
    assert samples[0]["name"] in outcome.out
    assert mpsctl.open_run(tmp_path / "run.h5").status == "complete"


@pytest.mark.parametrize(("typed", "done"), [("\n\nq\n", 4), ("\n", 2)], ids=["q", "no one there"])
def test_the_terminal_stops_with_130(measure, tmp_path, monkeypatch, typed, done):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    outcome = measure(small_protocol(samples=[WATER, SYRUP]))
    assert outcome.status == 130
    assert "Insert water" in outcome.err
    assert mpsctl.open_run(tmp_path / "run.h5").info()["acquisitions_done"] == done


def test_a_missing_transfer_file_is_refused_before_measuring(measure, tmp_path):
    outcome = measure(small_protocol(analysis={"transfer": "receive.csv"}), "--yes")
    assert (outcome.status, (tmp_path / "run.h5").exists()) == (2, False)
    assert "receive.csv" in outcome.err


def test_a_doubt_at_the_bench_is_told_again_by_a_later_fit(measure, tmp_path, cli):
    forgotten = {"name": "forgotten", "viscosity_mpa_s": 5, "simulated": {"tracer": "empty"}}
    live = measure(small_protocol(samples=[WATER, SYRUP, forgotten]), "--yes")
    assert live.err.count("forgotten seems absent") == 1
    refit = cli("fit", tmp_path / "run.h5", "--draws", 0, "--out", tmp_path / "again.h5")
    assert refit.err.count("forgotten: no signal stands out") == 1


def test_a_refit_finds_the_transfer_file_beside_the_run(tmp_path):
    folder = tmp_path / "bench"
    folder.mkdir()
    rows = "frequency_hz,real,imag,per\n100,1,0,voltage\n1e6,1,0,voltage\n"
    (folder / "receive.csv").write_text(rows, encoding="utf-8")
    acquire(small_protocol(analysis={"transfer": r"chain\receive.csv"}), small_rig(), folder / "run.h5")
    moved = folder.rename(tmp_path / "laptop")
    assert options_for(moved / "run.h5").transfer.frequencies_hz[-1] == 1e6


def test_a_form_of_transfer_in_capitals_holds_for_a_refit(tmp_path):
    run = acquire(small_protocol(analysis={"transfer": "Delay"}), small_rig(), tmp_path / "run.h5")
    assert options_for(run.path).transfer == "delay"


@pytest.mark.parametrize(("error", "status"), [(mpsctl.InputError("No."), 1), (KeyboardInterrupt(), 130)])
def test_a_broken_analysis_says_that_the_run_is_safe(measure, monkeypatch, error, status):
    monkeypatch.setattr("mpsctl.workflows.measure.analyse", Mock(side_effect=error))
    outcome = measure(small_protocol(), "--yes")
    assert outcome.status == status
    assert names(outcome.err, "complete", "run.h5")


def test_init_gives_a_protocol_whose_dry_run_has_the_papers_volumes(tmp_path, cli):
    assert cli("init", tmp_path).status == 0
    plan = cli("measure", tmp_path / "protocol.toml", "--rig", "simulated", "--dry-run", "--json").json
    assert plan["peak_current_a"] == pytest.approx(15 / 0.66, rel=1e-3)
    thickest = plan["samples"][-1]
    volumes = [thickest[key] for key in ("stock_ul", "glycerol_ul", "water_ul")]
    assert volumes == pytest.approx([26.2, 0.532 * 70, 70 - 26.2 - 0.532 * 70])
    assert cli("init", tmp_path).status == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["protocol.toml", "rig.toml"]


def test_the_examples_are_written_whole_and_replace_nothing(tmp_path, cli):
    assert str(tmp_path / "iron.toml") in cli("examples", tmp_path, "--json").json["files"]
    for name in ("organs.xlsx", "lab/vsm.csv", "iron.toml", "choose_next.py"):
        assert (tmp_path / name).read_bytes() == (EXAMPLES / name).read_bytes()
    assert (tmp_path / "calibration" / "paper.toml").is_file()
    (tmp_path / "iron.toml").write_text("mine", encoding="utf-8")
    assert cli("examples", tmp_path).status == 2
    assert (tmp_path / "iron.toml").read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize(
    ("script", "printed"),
    [("sample_changer.py", "3.00 mPa s: A3"), ("choose_next.py", "Found: ")],
)
def test_example_scripts(tmp_path, monkeypatch, capsys, script, printed):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script))
    assert printed in capsys.readouterr().out
