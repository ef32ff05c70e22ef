import inspect
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import mpsctl
from docs.write_reference import is_result
from mps_analysis.measurements.signal_sets import sample_label
from mpsctl.display.plots import Choice
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig

THIN = WATER | {"name": "thin", "viscosity_mpa_s": 2.5}
DRIVE = mpsctl.Drive(1000, 0.01)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    samples = [WATER | {"name": "<b>$x^$"}, THIN, SYRUP]
    protocol = small_protocol(samples=samples, pulses=8, periods=20)
    return mpsctl.measure(protocol, small_rig(), tmp_path_factory.mktemp("notebook") / "run.h5")


@pytest.fixture(scope="module")
def study(result):
    return mpsctl.analyse(result.run.path, fits=result.fits, steps=["fit", "validate", "advise"])


def test_every_result_prints_in_a_line_and_gives_a_table_rows_and_a_plot(result, study):
    (fit,), (tracer,), path = result.fits, study.tracers, result.run.path
    results = [
        *(result, result.run, result.signals[0], fit, study, tracer.validation, tracer.advice),
        mpsctl.predict(fit)[0],
        mpsctl.predict(fit, what="loop", viscosities_pa_s=[1e-3], frequencies_hz=[1000])[0],
        mpsctl.estimate(fit, path)[0],
        mpsctl.summarise_run(path, mode="sweep"),
        mpsctl.summarise_run(path, mode="loops"),
        mpsctl.compare(path),
    ]
    for each in results:
        assert type(each) is getattr(mpsctl, type(each).__name__)
        assert re.fullmatch(r"<[^\n]{10,110} \(simulated\)>", repr(each)), repr(each)
        assert "<table>" in each._repr_html_() and "<b>$" not in each._repr_html_()
        rows = each.records()
        assert rows and all(row["simulated"] for row in rows)
        assert all(isinstance(cell, str | int | float | None) for row in rows for cell in row.values())
        axes = Figure().subplots()
        assert each.plot(axes, linewidth=3) is axes and axes.lines[0].get_linewidth() == 3
        axes.figure.draw_without_rendering()


def test_a_waveform_is_the_sum_of_its_harmonics():
    signal = mpsctl.Signal(drive=DRIVE, harmonics=[1, 3], values=[0.5, -0.1j])
    times_s, values = signal.waveform(64)
    third = 0.2 * np.sin(2 * np.pi * 3000 * times_s)
    assert times_s[1] == 1e-3 / 64 and values == pytest.approx(third)
    assert signal.waveform(64, fundamental=True)[1] == pytest.approx(
        third + np.cos(2 * np.pi * 1000 * times_s)
    )
    assert [(row["peak"], row["phase_deg"]) for row in signal.records()] == [(1, 0), (0.2, -90)]


def test_the_raw_bursts_give_the_signal(result):
    signal = next(signal for signal in result.signals if signal.sample == "thin")
    before, sample, after = (each for each in result.run.bursts("thin") if each.drive == signal.drive)
    assert (before.role, sample.role, after.role) == ("empty", "sample", "empty")
    period = round(sample.sample_rate_hz / signal.drive.frequency_hz)
    volts = (sample.signal_v - before.signal_v).mean(axis=0)[10 * period : 11 * period] / sample.gain
    third = np.fft.rfft(volts, norm="forward")[3]
    assert abs(third) == pytest.approx(abs(signal.values[signal.harmonics == 3][0]), rel=0.02)
    with pytest.raises(mpsctl.InputError, match="has no sample"):
        result.run.bursts("absent")


def test_a_trace_and_its_background_may_be_arrays():
    times_ms = np.arange(8000) / 400
    phase = 2 * np.pi * times_ms
    empty = {"time (ms)": times_ms, "field": np.sin(phase), "signal": 0.05 * np.cos(3 * phase)}
    full = empty | {"signal": empty["signal"] + np.cos(phase) + 0.2 * np.cos(3 * phase)}
    trace = mpsctl.read_trace(full, background=empty)
    assert (trace.frequency_hz, trace.records()[2]["peak"]) == pytest.approx((1000, 0.2))
    with pytest.raises(mpsctl.InputError, match="“amplitude”"):
        trace.to_signal()
    for spoiled, words in ((full | {"signal": phase * np.nan}, "finite"), ([1, 2], "numbers by name")):
        with pytest.raises(mpsctl.InputError, match=words):
            mpsctl.read_trace(spoiled)


def test_one_tracer_is_fitted_in_a_word(result):
    assert mpsctl.fit_tracer(result.run.path, draws=0).residual == pytest.approx(result.fits[0].residual)
    with pytest.raises(mpsctl.InputError, match="`tracer`"):
        mpsctl.fit_tracer(result.signals, tracer="other")


def test_a_public_function_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(mpsctl.predict)) is mpsctl.predict


@pytest.mark.parametrize("name", mpsctl.__all__)
def test_each_parameter_is_in_its_docstring(name):
    thing = getattr(mpsctl, name)
    words = set(re.findall(r"\w+", thing.__doc__))
    is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
    takes_any = callable(thing) and not is_result(thing) and not is_error
    assert len(words) > 3 and set(inspect.signature(thing).parameters if takes_any else ()) <= words


def test_the_figures_show_what_is_chosen(result, study):
    drive, thin = result.signals[-1].drive, next(s for s in result.signals[::-1] if s.sample == "thin")
    choice = Choice([drive.frequency_hz], [drive.amplitude_t], thin.viscosity_pa_s)
    for figure in mpsctl.figures(study, "fitted", "predicted", **vars(choice)).values():
        (panel,) = figure.axes
        assert panel.get_title() == drive.title
        assert "thin" in figure.legends[0].texts[0].get_text()
        drawn = panel.lines[0].get_ydata()
        assert np.corrcoef(drawn, np.roll(thin.waveform(512)[1], 128))[0, 1] > 0.999
    panels = mpsctl.figures(study, "signals")["signals"].axes
    assert [text.get_text() for panel in panels for text in panel.texts] == list("abcdef"[: len(panels)])
    for wrong in ({"frequencies_hz": [777]}, {"viscosity_pa_s": 1.0}):
        with pytest.raises(mpsctl.InputError, match="No figure"):
            mpsctl.figures(study, **wrong)


def test_tracers_stand_side_by_side(result):
    assert len(mpsctl.figures(2 * result.fits, "tracers")["tracers"].axes) == 8


@pytest.mark.parametrize(
    ("name", "label"),
    [("peri-0.89", "peri-0.89"), ("lot 1", "lot 1, 0.89 mPa s"), ("v2.5", "v2.5, 0.89 mPa s")],
)
def test_a_legend_does_not_repeat_the_viscosity(name, label):
    signal = mpsctl.Signal(drive=DRIVE, harmonics=[3], values=[1], sample=name, viscosity_pa_s=0.89e-3)
    assert sample_label(signal) == label
