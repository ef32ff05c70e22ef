"""What every DAQ must do, with its output wired to both inputs. A clause raises RigFault if it is broken."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mps_hardware.daq import Daq, InputName, Trace, Volts
from mps_hardware.errors import LostTransfer, RigFault, Stopped

SAMPLES_PER_PERIOD = 100
_RATE_HZ = 200e3
_PERIODS = 40
_GAIN_TOLERANCE = 0.05
_LAGS = (-0.1, 2.1)  # In samples.
_BOTH: Mapping[InputName, float] = {"signal": 1.0, "current": 1.0}


@dataclass(frozen=True)
class Looped:
    """A card, and the volts that may be played. With `is_heard` false its inputs show nothing real."""

    daq: Daq
    peak_v: float
    is_heard: bool = True

    def rate_hz(self, *, is_top: bool = False) -> float:
        """One at which both inputs can be recorded together, or else the top rate for one."""
        card = self.daq.limits()
        wanted_hz = card.max_single_input_rate_hz if is_top else min(_RATE_HZ, card.max_paired_input_rate_hz)
        wanted_hz = min(wanted_hz, card.max_output_rate_hz)
        return float(card.timebase_hz / np.ceil(card.timebase_hz / wanted_hz - 1e-9))

    def burst_v(self, count: int = _PERIODS * SAMPLES_PER_PERIOD) -> Volts:
        turns = np.arange(count) / SAMPLES_PER_PERIOD
        volts = self.peak_v * np.sin(np.linspace(0, np.pi, count)) ** 2 * np.sin(2 * np.pi * turns)
        volts[-1] = 0
        return np.asarray(volts)

    def lag(self, trace: Trace, output_v: Volts, rate_hz: float) -> float:
        """In samples, of a trace that must show the output at its full size."""
        _require(
            trace.volts.shape == output_v.shape, f"it gave {len(trace.volts)} of {len(output_v)} samples"
        )
        if not self.is_heard:
            return 0.0
        carrier = np.exp(-2j * np.pi * np.arange(len(output_v)) / SAMPLES_PER_PERIOD)
        gain = (trace.volts - trace.volts.mean()) @ carrier / (output_v @ carrier)
        _require(abs(abs(gain) - 1) < _GAIN_TOLERANCE, f"an input shows {abs(gain):.3g} of the output")
        return float(trace.skew_s * rate_hz - np.angle(gain) / (2 * np.pi) * SAMPLES_PER_PERIOD)

    def require_shown(self, trace: Trace, output_v: Volts) -> None:
        lag = self.lag(trace, output_v, self.rate_hz())
        _require(_LAGS[0] < lag < _LAGS[1], f"an input lags the output by {lag:.2f} samples")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise RigFault(otherwise)


def _limits(card: Looped) -> None:
    limits = card.daq.limits()
    single_hz, paired_hz = limits.max_single_input_rate_hz, limits.max_paired_input_rate_hz
    _require(
        card.rate_hz() <= paired_hz <= single_hz and limits.simultaneous == (paired_hz == single_hz),
        f"it claims {single_hz:g} S/s for one input and {paired_hz:g} S/s for two",
    )
    ranges_v = list(limits.input_ranges_v)
    _require(ranges_v == sorted(ranges_v) and ranges_v[0] > 0, f"its input ranges are {ranges_v} V")
    _require(limits.output_range_v >= 1, f"its output reaches only {limits.output_range_v:g} V")


def _inputs(card: Looped) -> None:
    output_v, names = card.burst_v(), list(_BOTH)
    for asked in (names[:1], names[1:], names, names[::-1]):
        traces = card.daq.play(output_v, card.rate_hz(), dict.fromkeys(asked, 1.0))
        _require(list(traces) == asked, f"it was asked for {asked}, and gave {list(traces)}")
        for place, trace in enumerate(traces.values()):
            is_skewed = bool(place) and not card.daq.limits().simultaneous
            is_right = 0 < trace.skew_s < 1 / card.rate_hz() if is_skewed else trace.skew_s == 0
            _require(is_right, f"input {place + 1} claims a skew of {trace.skew_s:g} s")
            card.require_shown(trace, output_v)


def _top_rate(card: Looped) -> None:
    # Several times the card's own memory, so it must stream.
    output_v, rate_hz = card.burst_v(40_000), card.rate_hz(is_top=True)
    lags = [
        card.lag(card.daq.play(output_v, rate_hz, {name: 1.0})[name], output_v, rate_hz)
        for name in 3 * list(_BOTH)
    ]
    _require(np.ptp(lags) < 0.1, f"their lags differ by {np.ptp(lags):.2f} samples")


def _slow_output(card: Looped) -> None:
    output_v = card.burst_v()
    trace = card.daq.play(output_v, card.rate_hz(), {"current": 1.0}, samples_per_step=5)["current"]
    # Each step is five samples long, and the card's delay is still that of one.
    card.require_shown(trace, output_v)


def _odd_samples(card: Looped) -> None:
    output_v = card.burst_v(_PERIODS * SAMPLES_PER_PERIOD + 1).astype(np.float32)
    output_v.flags.writeable = False
    card.require_shown(card.daq.play(output_v, card.rate_hz(), {"signal": 1.0})["signal"], output_v)


def _ranges(card: Looped) -> None:
    finest_v, *_, widest_v = card.daq.limits().input_ranges_v * 2
    traces = card.daq.play(card.burst_v(), card.rate_hz(), {"signal": 0.9 * widest_v, "current": finest_v})
    granted_v = [trace.range_v for trace in traces.values()]
    _require(granted_v == [widest_v, finest_v], f"it granted {granted_v} V, not {[widest_v, finest_v]} V")


def _refusals(card: Looped) -> None:
    limits = card.daq.limits()
    too_fast_hz = limits.timebase_hz / (limits.timebase_hz // (2 * limits.max_paired_input_rate_hz))
    wrongs: dict[str, tuple[float, Mapping[InputName, float]]] = {
        "a rate between two divisors": (limits.timebase_hz / 500.5, _BOTH),
        "twice its highest rate": (too_fast_hz, _BOTH),
        "a range beyond its widest": (card.rate_hz(), {"signal": 5 * max(limits.input_ranges_v)}),
    }
    for wrong, (rate_hz, ranges_v) in wrongs.items():
        try:
            card.daq.play(card.burst_v(), rate_hz, ranges_v)
        except RigFault:
            card.require_shown(card.daq.play(card.burst_v(), card.rate_hz(), _BOTH)["signal"], card.burst_v())
        else:
            raise RigFault(f"it accepted {wrong}")


class _StoppedOnPurpose(Stopped):
    pass


def _stop(card: Looped) -> None:
    def stop() -> None:
        raise _StoppedOnPurpose

    idle_v = card.daq.level_v("current")
    with suppress(_StoppedOnPurpose):
        card.daq.play(np.full(100, card.peak_v), card.rate_hz(), _BOTH, when_armed=stop)
        raise RigFault("it played")
    _require_level(card, idle_v, "after it")


def _zeroing(card: Looped) -> None:
    idle_v = card.daq.level_v("current")
    try:
        card.daq.play(np.linspace(0, card.peak_v, 100), card.rate_hz(), _BOTH)
        _require_level(card, idle_v + card.peak_v, "after a ramp")
    finally:
        card.daq.go_safe()
    _require_level(card, idle_v, "after zeroing")


def _require_level(card: Looped, expected_v: float, when: str) -> None:
    level_v = card.daq.level_v("current")
    _require(
        not card.is_heard or abs(level_v - expected_v) < card.peak_v / 4,
        f"{when} the output is at {level_v * 1e3:.2f} mV, not {expected_v * 1e3:.2f} mV",
    )


CLAUSES: dict[str, Callable[[Looped], None]] = {
    "Its limits are consistent": _limits,
    "The inputs that were asked for show the output, sample for sample": _inputs,
    "Bursts line up with each other at the top rate": _top_rate,
    "A slower output stays in step with the inputs": _slow_output,
    "An odd number of read-only samples is played": _odd_samples,
    "The finest range that holds a request is granted": _ranges,
    "What the card cannot do is a fault, and the next burst works": _refusals,
    "A stop while armed ends a burst before it begins": _stop,
    "The output holds its last value until it is zeroed": _zeroing,
}


def breach(card: Looped, clause: str) -> str | None:
    """What went wrong, if anything did. A lost transfer or two are the link's matter, not the driver's."""
    for tries_left in (2, 1, 0):
        try:
            CLAUSES[clause](card)
        except RigFault as fault:
            card.daq.go_safe()
            if not (isinstance(fault, LostTransfer) and tries_left):
                return str(fault)
        else:
            break
    return None
