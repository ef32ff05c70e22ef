"""Each kind of drive, from its example protocol through the rig to a fit, a prediction and a report."""

import numpy as np
import pytest

from mps_analysis.fitting import fit
from mps_hardware.errors import RigRefusal
from mpsctl.acquisition.acquire import acquire
from mpsctl.protocol import Sample
from mpsctl.rigs.loading import load_rig
from mpsctl.storage.fit_file import load_fit, save_fits
from mpsctl.storage.run import bursts_of, headers_of
from mpsctl.views.report import write_report
from mpsctl.workflows.measure import dry_run
from tests.app.workflows.modes.truth import true_values

SHAPES = {
    "triangle": lambda phase: np.arcsin(np.sin(phase)),
    "trapezoid": lambda phase: np.clip(np.arcsin(np.sin(phase)), -np.pi / 4, np.pi / 4),
    "two-tone": lambda phase: np.sin(phase) + 0.25 * np.sin(5 * phase),
    "file": lambda phase: np.sin(phase) + 0.35 * np.sin(2 * phase) + 0.1 * np.sin(3 * phase),
    "offset": np.sin,
}


def relative_error(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize("kind", SHAPES)
def test_from_protocol_to_prediction(kind, example, examples, coarse_options, tmp_path):
    protocol = example(f"drive-{kind}")
    rig = load_rig(examples / "offset-rig.toml" if kind == "offset" else "simulated")
    rig = rig.changed(daq={"sample_rate_hz": 4e5})
    run = acquire(protocol, rig, tmp_path / "run.h5")

    count = headers_of(run)[1].samples_per_period
    field_mt = 1e3 * rig.sensitivity_t_per_a * bursts_of(run, 1).current_a[0, 6 * count : 7 * count]
    shape = SHAPES[kind](np.arange(count) * 2 * np.pi / count)
    assert field_mt == pytest.approx(10 * shape / shape.max() + 3 * (kind == "offset"), abs=0.25)

    signals = run.signals()
    assert (2 in signals[0].harmonics) == (kind in ("file", "offset"))
    # A triangle's signal leans on weak overtones, which are tuned only to the current monitor's noise.
    tolerance = 0.03 if kind == "triangle" else 0.005
    truth = true_values(protocol.samples[0], rig, signals[0])
    assert relative_error(signals[0].values[1:], truth[1:]) < tolerance

    save_fits([fit(signals, coarse_options)], tmp_path / "fit.h5")
    fitted = load_fit(tmp_path / "fit.h5")
    predicted = fitted.predict(5e-3, signals[0].drive)
    assert {3, 5, 7} <= set(predicted.harmonics), "the drive's own overtones are fitted too"
    unseen = Sample(name="unseen", viscosity_mpa_s=5)
    assert relative_error(predicted.values, true_values(unseen, rig, predicted)) < max(tolerance, 0.01)

    if kind == "file":
        page = write_report(run.path, tmp_path / "report.html", fits=[fitted], validations=[])
        assert "10 mT, 1 kHz fast-rise" in page.read_text(encoding="utf-8")


def test_an_offset_needs_a_rig_that_allows_it(example):
    with pytest.raises(RigRefusal, match="offset"):
        dry_run(example("drive-offset"), "simulated")
