"""Charts of the live bench."""

import numpy as np

from mps_analysis.arrays import ComplexArray, FloatArray
from mps_analysis.figures.signals import TIME_LABEL
from mps_analysis.modes.loops import loop_curves
from mps_analysis.showing.chart import GREEN, PURPLE, RED, Chart, Look, Series
from mps_analysis.showing.labels import readable_unit
from mpsctl.gui.logic.live import TREND_S, Frame, Null

_PERIOD_POINTS = 400
_BURST_BINS = 300
_SHOWN_HARMONICS = 41
_FLOOR_DB = -180.0
_TRAIL_POINTS = 300


def frame_charts(frame: Frame) -> list[Chart]:
    harmonics = np.arange(1, len(frame.signal_v) + 1)
    signal_v = _period(frame.signal_v)
    factor, unit = readable_unit(float(np.abs(signal_v).max()), "V")
    field_t, moment = loop_curves(frame.field_t, frame.offset_t, harmonics, frame.signal_v)
    amplitudes_v = np.maximum(2 * np.abs(frame.signal_v[:_SHOWN_HARMONICS]), 10 ** (_FLOOR_DB / 20))
    period = Series(np.linspace(-25, 75, _PERIOD_POINTS + 1), factor * signal_v, look=Look(RED))
    bars = Series(harmonics[:_SHOWN_HARMONICS], 20 * np.log10(amplitudes_v), look=Look(GREEN, "bars"))
    loop = Series(1e3 * field_t, moment / (np.abs(moment).max() or 1), look=Look(PURPLE))
    content = "less the background" if frame.is_subtracted else "with feedthrough"
    return [
        Chart("Time (ms)", "Current (A)", [_outline(frame)], "Current of the burst"),
        Chart(TIME_LABEL, f"Coil ({unit})", [period], f"Signal, {content}"),
        Chart("Harmonic", "dB re 1 V", [bars], "Harmonics", y_limits=(_FLOOR_DB, None)),
        Chart("Field (mT)", "Relative", [loop], f"Magnetisation loop, {content}"),
    ]


def null_chart(null: Null) -> Chart:
    ago_s, levels_db = np.array(null.trail[:: -(len(null.trail) // _TRAIL_POINTS + 1)]).T
    best = Series([-TREND_S, 0], [null.best_db] * 2, look=Look(GREEN, "dashed"))
    return Chart("Time (s)", "Feedthrough (dB)", [best, Series(-ago_s, levels_db)], least_y_span=12)


def _period(values: ComplexArray) -> FloatArray:
    """Closed, and from a quarter period before t = 0, so that both peaks are whole."""
    period = np.roll(np.fft.irfft([0, *values], _PERIOD_POINTS, norm="forward"), _PERIOD_POINTS // 4)
    return np.append(period, period[0])


def _outline(frame: Frame) -> Series:
    """Each bin's least and greatest sample, so that no spike hides between the points."""
    current_a = frame.pulse.current_a
    starts = np.unique(np.linspace(0, len(current_a), _BURST_BINS, endpoint=False).astype(int))
    extremes = np.column_stack([ends.reduceat(current_a, starts) for ends in (np.minimum, np.maximum)])
    is_falling = np.diff(current_a[starts], append=0) < 0
    extremes[is_falling] = extremes[is_falling, ::-1]
    return Series(np.linspace(0, 1e3 * frame.pulse.plan.burst_s, extremes.size), extremes.ravel())
