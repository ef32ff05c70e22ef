"""How a card behaves over many full bursts, with its output wired to its inputs and the amplifier off."""

from dataclasses import dataclass

import numpy as np

from mps_hardware.bench import Bench
from mps_hardware.calibrating.common import Heard, Steps, Tone, gentle_output_v, single_input_rate_hz
from mps_hardware.calibrating.delay import looped_gain
from mps_hardware.checking import contract
from mps_hardware.daq import InputName

BURSTS = 200
_BURST_S = 0.096  # The paper's longest.
_MOST_V = 0.05
_CROSSTALK_BURSTS = 8
_NAMES: tuple[InputName, ...] = ("signal", "current")


@dataclass(frozen=True)
class Endurance:
    lost_transfers: int
    setup_s: float  # The median.
    slowest_setup_s: float
    # The computer sees no start, but it does see when each burst of one length is over.
    start_jitter_s: float
    lag_jitter_s: float  # Between the output and the current input.


def _tone(bench: Bench) -> tuple[Tone, float]:
    frequency_hz = single_input_rate_hz(bench) / (10 * contract.SAMPLES_PER_PERIOD)
    return Tone(bench, frequency_hz, _BURST_S, _MOST_V), frequency_hz


def require_wired(bench: Bench) -> None:
    for name in _NAMES:
        looped_gain(bench, _tone(bench)[0], name)


def breaches(bench: Bench) -> dict[str, str | None]:
    """By clause of the contract. Its volts are too few to harm the coil, even as DC for good."""
    rig, card = bench.rig, bench.daq_limits
    lasting_v = rig.known(rig.limits.max_rms_current_a) / float(abs(rig.amperes_per_volt(0)))
    fastest_hz = card.max_single_input_rate_hz / contract.SAMPLES_PER_PERIOD
    peak_v = min(_MOST_V, lasting_v, gentle_output_v(rig, 1.0), gentle_output_v(rig, fastest_hz))
    found = {}
    for clause in contract.CLAUSES:
        with bench.gate.lending_daq() as daq:
            found[clause] = contract.breach(contract.Looped(daq, peak_v, not card.is_stand_in), clause)
    return found


def endure(bench: Bench, steps: Steps) -> Endurance:
    """The output streams at the full rate, and a card that can records both inputs at once."""
    (tone, frequency_hz), gate = _tone(bench), bench.gate
    names = _NAMES if bench.daq_limits.simultaneous else _NAMES[1:]
    lost_before, rows = gate.lost_transfers, []
    for done in range(BURSTS):
        steps(done, BURSTS)
        gain = tone.hear_together(dict.fromkeys(names, tone.fitting_range_v()))["current"].gain
        rows.append((gate.setup_s, gate.overrun_s, np.angle(gain) / (2 * np.pi * frequency_hz)))
    steps(BURSTS, BURSTS)
    setups_s, overruns_s, leads_s = np.transpose(rows)
    times_s = (np.median(setups_s), setups_s.max(), overruns_s.std(), leads_s.std())
    return Endurance(gate.lost_transfers - lost_before, *map(float, times_s))


def offset_v(bench: Bench) -> float:
    """What the current input shows of an output at 0 V."""
    with bench.gate.lending_daq() as daq:
        return daq.level_v("current")


def crosstalk(bench: Bench) -> Heard:
    """What the shorted signal input shows of the current input, as a measurement records the two."""
    rig, card = bench.rig, bench.daq_limits
    is_paired = not card.simultaneous and rig.daq.multiplexed_mode == "paired"
    rate_hz = min(single_input_rate_hz(bench), card.max_paired_input_rate_hz if is_paired else np.inf)
    tone = Tone(bench, rate_hz / (10 * contract.SAMPLES_PER_PERIOD), _BURST_S, rate_hz=rate_hz)
    ranges_v = dict.fromkeys(_NAMES if is_paired or card.simultaneous else _NAMES[:1], tone.fitting_range_v())
    each = [tone.hear_together(ranges_v)["signal"] for _ in range(_CROSSTALK_BURSTS)]
    noise = float(np.mean([heard.noise for heard in each]) / np.sqrt(len(each)))
    return Heard(complex(np.mean([heard.gain for heard in each])), noise, each[-1].peak_v, each[-1].range_v)
