import dataclasses

import numpy as np
import pytest

from mps_analysis.drive import THIRD, Drive, Waveform, Window
from mps_analysis.signal import Signal


@pytest.fixture
def varied_signals():
    """Between them, these use every field of a signal and every kind of drive."""
    repeats = np.array([[1e-3 - 2e-4j, 3e-4 + 1e-5j, -1 / 3e4], [1.1e-3 - 2e-4j, 3.2e-4 + 3e-5j, -1 / 7e4]])
    full = Signal(
        drive=Drive(250, 0.01),
        harmonics=[1, 3, 5],
        values=repeats.mean(axis=0),
        repeats=repeats,
        noise=[1e-7, 2e-7, 3e-7],
        background=[1e-5, 2e-6, 3e-7],
        sample='=1+1, "Müller"; 水',
        tracer="-perimag",
        viscosity_pa_s=0.00145,
        temperature_k=298.5,
        glycerol_vol_percent=15.1,
        iron_kg=2.227e-7,
        measured_amplitude_t=0.01002,
        window=Window("burst", 2, 1, 19),
        time_s=12.5,
        simulated=True,
        calibrated=True,
        hum_harmonics=(3,),
        warnings=("Drift.", "Hum, too."),
    )
    drives = [
        Drive(1000, 0.015, -0.002, Waveform.two_tone(3, 0.2)),
        Drive(2000.5, 0.005, waveform=Waveform.triangle()),
        Drive(500, 0.005, waveform=Waveform.from_coefficients("mine", [1, 0.2j, 0.1, 0.05])),
    ]
    plain = {"harmonics": [2, 3, 200], "values": [1j, 0.5, 1e-3], "unit": "a.u.", "simulated": True}
    return [full, *(Signal(drive=d, viscosity_pa_s=np.inf, window=THIRD, **plain) for d in drives)]


@pytest.fixture
def assert_same():
    def compare(found, expected, *, but=()):
        assert len(found) == len(expected)
        for one, other in zip(found, expected, strict=True):
            for name in {field.name for field in dataclasses.fields(Signal)} - set(but):
                ours, theirs = getattr(one, name), getattr(other, name)
                if isinstance(theirs, np.ndarray | float):
                    np.testing.assert_allclose(ours, theirs, rtol=1e-9, err_msg=name)
                else:
                    assert ours == theirs, name

    return compare


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    from mpsctl.protocol import Protocol
    from mpsctl.workflows.measure import measure

    # With no viscosity there is no fit, which keeps this quick.
    samples = [{"name": name, "tracer": "perimag-like", "iron_mg": 0.2} for name in ("=a", "b")]
    drive = {"frequencies_hz": [2000], "amplitudes_mt": [10]}
    path = tmp_path_factory.mktemp("exchange") / "run.h5"
    measure(Protocol(repeats=2, pulses=2, periods=4, drive=drive, samples=samples), "simulated", path)
    return path
