"""The gain over the resistance, and L / R, from tones of a few millivolts. Neither need be known before."""

import math

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import Heard, Steps, Tone, between_hum, gentle_current_a, stamp
from mps_hardware.errors import RigFault
from mps_hardware.records import LoadRecord
from mps_hardware.rig import Rig

FIRST_V, _MOST_V = 1e-3, 8e-3
_OVER_GENTLE = 1.6  # By the load alone, which is mostly the worst one, a tone may reach 80% of the limits.
_FREQUENCIES_HZ = (120, 500, 2000, 8000)
_TONE_S = 0.1
_CLEAR_OF_NOISE = 20
_WORST_MISFIT = 0.15


def measure_load(bench: Bench, steps: Steps) -> LoadRecord:
    rig = bench.rig
    frequencies_hz = [between_hum(rig, hz) for hz in _FREQUENCIES_HZ if 20 * hz <= rig.daq.sample_rate_hz]
    gains = {}
    for done, frequency_hz in enumerate(frequencies_hz):
        steps(done, len(frequencies_hz))
        heard = _climb(bench, frequency_hz)
        if abs(heard.gain) > _CLEAR_OF_NOISE * heard.noise:
            per_volt = rig.monitor_v_per_a * rig.current_monitor.response(frequency_hz)
            gains[frequency_hz] = complex(heard.gain / per_volt)
    steps(len(frequencies_hz), len(frequencies_hz))
    if len(gains) < 2:
        raise RigFault(
            f"No current stands out from the noise at a few millivolts. Is the amplifier on and enabled, "
            f"and is the current probe switched on, closed round the lead and connected to "
            f"{rig.daq.current_input}?"
        )
    if abs(np.angle(gains[min(gains)], deg=True)) > 110:
        raise RigFault("The current has the wrong sign. The probe is probably reversed: turn its loop round.")
    record = _fitted(rig, gains)
    _require_plausible(rig, record)
    return record


def _climb(bench: Bench, frequency_hz: float) -> Heard:
    """Each tone is doubled only if the measured current has room for that, and the load has too."""
    rig, gentle_a = bench.rig, gentle_current_a(bench.rig, frequency_hz)
    most_v = min(_MOST_V, _OVER_GENTLE * gentle_a / bench.gate.load.at(frequency_hz))
    range_v = bench.daq_limits.range_for_v(rig.limits.max_current_a * rig.monitor_v_per_a)
    volts = FIRST_V
    while True:
        tone = Tone(bench, frequency_hz, _TONE_S, min(volts, most_v))
        heard = tone.hear("current", range_v, monitored=True)
        current_a = (abs(heard.gain) + 5 * heard.noise) * tone.amplitude_v / rig.monitor_v_per_a
        if volts >= most_v or volts > tone.amplitude_v or 2 * current_a > gentle_a:
            return heard
        volts *= 2


def _fitted(rig: Rig, gains: dict[float, complex]) -> LoadRecord:
    """1 / |gain|² is a straight line in the frequency's square, whatever delays the card adds."""
    sizes, omegas = np.abs(list(gains.values())), 2 * np.pi * np.array(list(gains))
    rows = sizes[:, None] ** 2 * np.transpose([omegas**0, (omegas / omegas.max()) ** 2])
    at_dc, rise = np.linalg.lstsq(rows, np.ones(len(sizes)))[0]
    rise = max(rise, 0)
    if at_dc <= 0 or np.abs(np.sqrt(rows @ [at_dc, rise]) - 1).max() > _WORST_MISFIT:
        found = ", ".join(f"{abs(gain):.3g} A/V at {hz:g} Hz" for hz, gain in gains.items())
        raise RigFault(
            f"The load does not act as a resistance and an inductance: it draws {found}. Is there a "
            "capacitor in series, or does the amplifier hardly answer a few millivolts? State the load in "
            "the rig file."
        )
    return LoadRecord(
        **stamp(rig),
        amperes_per_volt=1 / math.sqrt(at_dc),
        time_constant_us=1e6 * math.sqrt(rise / at_dc) / omegas.max(),
    )


def _require_plausible(rig: Rig, record: LoadRecord) -> None:
    """A probe on the wrong range scales the result. A known gain and inductance show that."""
    gain, stated_uh = rig.amplifier.gain, rig.coil.inductance_uh
    if rig.amplifier.mode == "voltage" and gain and stated_uh and not rig.states_load:
        found_uh = record.time_constant_us * gain / record.amperes_per_volt
        if not 0.5 < found_uh / stated_uh < 2:
            raise RigFault(
                f"At the stated gain of {gain:g}, the coil acts as {found_uh:.3g} µH, but "
                f"coil.inductance_uh is {stated_uh:g}. They differ more than twofold, so no record was made. "
                f"Is the current probe on the wrong range (the rig file says "
                f"{rig.current_monitor.mv_per_a:g} mV/A), or is the gain wrong?"
            )
