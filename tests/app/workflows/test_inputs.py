"""Every command loads its inputs once, and treats them alike."""

from dataclasses import replace
from unittest.mock import Mock

import pytest

import mpsctl
from mpsctl.acquisition.acquire import acquire
from mpsctl.exchange import inputs
from mpsctl.workflows import fitting
from tests.app.small_runs import SYRUP, WATER, small_protocol, small_rig, write_rig


@pytest.fixture(scope="module")
def calibrated_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    rig = write_rig(small_rig(), folder / "rig.toml")
    mpsctl.calibrate("receive", rig, frequencies_hz=[625, 5025, 20025])
    return acquire(small_protocol(samples=[WATER, SYRUP]), mpsctl.load_rig(rig), folder / "run.h5").path


@pytest.fixture
def asked(monkeypatch):
    """Stands in for the fit and the validation, and refuses."""
    refusing = Mock(side_effect=mpsctl.InputError("Not now."))
    monkeypatch.setattr(fitting, "fit", refusing)
    monkeypatch.setattr(fitting, "validate", refusing)
    return refusing


@pytest.mark.parametrize("command", ["fit", "validate"])
def test_a_run_is_loaded_once_and_brings_its_calibration(
    calibrated_run, asked, cli, command, monkeypatch, tmp_path
):
    monkeypatch.setattr(inputs, "reader_of", told_apart := Mock(wraps=inputs.reader_of))
    out = ("--out", tmp_path / "fit.h5") if command == "fit" else ()
    assert cli(command, calibrated_run, "--leave-out", "water", *out).status == 2
    signals, options = asked.call_args.args
    assert {signal.sample for signal in signals} == {"syrup"}
    assert isinstance(options.transfer, mpsctl.MeasuredTransfer)
    assert told_apart.call_count == 1


def test_a_calibration_does_not_hold_for_signals_beside_its_run(calibrated_run, asked):
    other = replace(mpsctl.read_signals(calibrated_run)[0], sample="from elsewhere")
    with pytest.raises(mpsctl.InputError):
        mpsctl.fit_tracers([calibrated_run, other])
    signals, options = asked.call_args.args
    assert (other in signals, options.transfer) == (True, None)
