import pytest

from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.signal import Signal
from mpsctl.protocol import save_protocol
from mpsctl.workflows.measure import measure
from mpsctl.workflows.modes import summarise, summarise_run
from mpsctl.workflows.modes.summary import ModeInput
from tests.app.small_runs import WATER, small_protocol, small_rig, write_rig
from tests.messages import names

ONE_DRIVE = {"frequencies_hz": [1000], "amplitudes_mt": [15]}
VIALS = [{"name": f"<b>${mg}$", "iron_mg": mg} for mg in (0.1, 0.01, 0.001, 0)]
SETTINGS = {
    "sweep": {},
    "dilution": {"drive": ONE_DRIVE, "samples": VIALS},
    "time-series": {"drive": ONE_DRIVE, "time_series": {"points": 3, "interval_s": 5}},
    "loops": {"drive": ONE_DRIVE},
}


@pytest.mark.parametrize("mode", SETTINGS)
def test_measure_summary_and_report_agree_and_speak_of_no_fit(mode, cli, tmp_path):
    protocol, run, page = tmp_path / "protocol.toml", tmp_path / "run.h5", tmp_path / "report.html"
    save_protocol(small_protocol(mode=mode, **SETTINGS[mode]), protocol)
    measured = cli(
        "measure",
        protocol,
        "--rig",
        write_rig(small_rig(), tmp_path / "rig.toml"),
        "--out",
        run,
        "--yes",
        "--json",
    )
    summary = measured.json["summary"]
    assert summary["mode"] == mode and summary["results"]
    assert "fit" not in measured.err.lower() and measured.json["fit"] is None
    assert measured.err.count("water after") == 3 * (mode == "time-series")

    shown = cli("summary", run, "--figures", tmp_path / "figures")
    assert summary["results"][0] in shown.out and "simulated" in shown.out
    assert b"Simulated data" in next((tmp_path / "figures").glob("01-*.svg")).read_bytes()
    assert cli("summary", run, "--figures", tmp_path / "figures").status == 2

    verdict = [finding["text"] for finding in cli("report", run, "--out", page, "--json").json["verdict"]]
    assert verdict == summary["results"] + summary["cautions"]
    assert "No fit" not in page.read_text(encoding="utf-8") and "<b>$" not in page.read_text(encoding="utf-8")


@pytest.mark.parametrize("mode", SETTINGS)
@pytest.mark.parametrize("pulses", [1, 3])
def test_an_empty_chamber_is_summarised_without_a_crash_or_a_nan(mode, pulses, tmp_path):
    empty = {"name": "nothing", "tracer": "empty", "iron_mg": 0.1}
    settings = SETTINGS[mode] | {"samples": [empty], "pulses": pulses, "repeats": pulses}
    result = measure(small_protocol(mode=mode, **settings), small_rig(), tmp_path / "run.h5")
    summary = result.summary
    assert "nan" not in repr(summary)
    assert any("seems absent" in text for text in result.run.warnings) == (pulses > 1)
    if pulses > 1 or mode in ("dilution", "loops"):
        assert not summary.figures()


def test_leaving_a_vial_out(cli, tmp_path):
    wrong = {"name": "wrong", "iron_mg": 0.03, "simulated": {"iron_mg": 0.02}}
    protocol = small_protocol(mode="dilution", drive=ONE_DRIVE, samples=[*VIALS, wrong])
    result = measure(protocol, small_rig(), tmp_path / "run.h5")
    assert names(result.summary.cautions[0], "noise", "wrong")
    assert cli("summary", result.run.path, "--leave-out", "wrong", "--json").json["cautions"] == []


def test_drift_sets_the_limit_and_brings_no_prompt(tmp_path):
    drive = ONE_DRIVE | {"frequencies_hz": [500], "waveform": "triangle"}
    protocol = small_protocol(mode="dilution", drive=drive, samples=VIALS, settle_s=100)
    result = measure(protocol, small_rig(simulation={"feedthrough_drift_per_hour": 0.2}), tmp_path / "run.h5")
    assert result.summary.data["series"][0]["limited_by"] == "drift"
    assert result.run.warnings == []


def test_what_does_not_suit_the_mode_is_refused(cli, tmp_path):
    with pytest.raises(InputError, match='needs mode = "dilution"'):
        small_protocol(samples=[WATER | {"iron_mg": 0}])
    run = measure(small_protocol(samples=[{"name": "unknown"}]), small_rig(), tmp_path / "run.h5").run
    assert summarise_run(run) is None
    assert "viscosity study" in cli("summary", run.path).err
    with pytest.raises(InputError, match='"time-series"'):
        summarise_run(run, estimate_with="fit.h5")


@pytest.mark.parametrize("mode", ["sweep", "loops", "time-series"])
def test_signals_are_summarised_without_their_run(mode, tmp_path):
    result = measure(small_protocol(mode=mode, **SETTINGS[mode]), small_rig(), tmp_path / "run.h5")
    alone = summarise(mode, ModeInput(result.signals))
    assert (alone.mode, alone.simulated) == (mode, True)
    assert [len(table.rows) for table in alone.tables] == [len(table.rows) for table in result.summary.tables]
    assert len(alone.figures()) == len(result.summary.figures()) > 0


@pytest.mark.parametrize("sample", ["", "a"])
@pytest.mark.parametrize(
    ("key", "values"),
    [("viscosity_pa_s", (1e-3, 2e-3)), ("temperature_k", (300, 320)), ("time_s", (0, 60))],
)
def test_a_sweep_keeps_apart_the_signals_that_share_a_name(sample, key, values):
    signals = [
        Signal(
            drive=Drive(1e3, mt * 1e-3), harmonics=[1, 3], values=[size * mt, mt**size], sample=sample, **own
        )
        for mt in (5, 10, 15)
        for size, own in enumerate(({key: value} for value in values), 1)
    ]
    summary = summarise_run(signals)
    points = summary.data["points"]
    assert [point["a1"] for point in points] == pytest.approx([10, 20, 20, 40, 30, 60])
    assert len({point["sample"] for point in points}) == 2
    first, second = (list(line.y) for line in summary.chart.series)
    assert (first, second) == (pytest.approx([10, 20, 30]), pytest.approx([50, 200, 450]))
