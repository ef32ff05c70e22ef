"""Fitting and predicting, from files or from signals. The command line and the window both use this."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from mps_analysis.arrays import Progress
from mps_analysis.drive import Drive
from mps_analysis.errors import InputError
from mps_analysis.fitting import Fit, FitOptions, fit
from mps_analysis.fitting.forward import table_temperatures
from mps_analysis.fitting.observations import temperature_of, viscosity_of
from mps_analysis.glycerol import glycerol_viscosity_pa_s
from mps_analysis.measured_transfer import MeasuredTransfer
from mps_analysis.signal import Signal
from mpsctl.exchange.inputs import Paths, read_signals, stored_analysis
from mpsctl.workflows.per_tracer import for_each_tracer, split_inputs

# A card plays the nearest frequency that its clock allows, so a typed one may be this far off.
_FREQUENCY_SLACK = 0.005


def options_for(
    inputs: Paths = (),
    *,
    transfer: str | Path | MeasuredTransfer | None = None,
    transfer_per: Literal["voltage", "moment"] | None = None,
    **choices: Any,
) -> FitOptions:
    """Those that the first run among `inputs` was measured with, changed by each choice that is not None.

    `transfer` may also be the path of a measured transfer function.
    """
    stored = stored_analysis(inputs)
    if transfer is None:
        transfer, transfer_per = stored.transfer, transfer_per or stored.transfer_per
    given = {name: value for name, value in choices.items() if value is not None}
    defaults: dict[str, Any] = {"method": stored.method, "threshold": stored.threshold}
    return FitOptions(transfer=_transfer(transfer, transfer_per), **defaults | given)


def _transfer(transfer: str | Path | MeasuredTransfer, per: Literal["voltage", "moment"] | None) -> Any:
    if isinstance(transfer, MeasuredTransfer) or transfer in ("free", "shared", "delay"):
        return transfer
    if not Path(transfer).exists():
        raise InputError(
            f"The transfer is {str(transfer)!r}, but must be free, shared, delay, or the file of a measured "
            "transfer function. There is no such file."
        )
    from mpsctl.exchange.transfer import read_transfer

    return read_transfer(Path(transfer), per=per)


def by_tracer(signals: Iterable[Signal]) -> dict[str, list[Signal]]:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.tracer, []).append(signal)
    return groups


def fit_tracers(
    inputs: Paths | Iterable[Signal], options: FitOptions | None = None, *, progress: Progress | None = None
) -> list[Fit]:
    """Fit each tracer apart, from runs, harmonic tables, MDF files or signals.

    Without `options`, a run is fitted as its protocol asked. A tracer that cannot be fitted is left out
    with a warning, unless none can.
    """
    paths, given = split_inputs(inputs)
    tracers, chosen = by_tracer([*read_signals(paths), *given]), options or options_for(paths)
    return for_each_tracer(
        tracers, lambda group: with_sources(fit(group, chosen, progress=progress), paths), "fit"
    )


def with_sources(fitted: Fit, paths: Iterable[Path]) -> Fit:
    """Names without folders, since fit files are passed on and folders tell of one person's computer."""
    return replace(fitted, sources=tuple(path.name for path in paths))


def predict_signals(
    fitted: Fit,
    *,
    viscosities_pa_s: Sequence[float] = (),
    glycerol_vol_percents: Sequence[float] = (),
    frequencies_hz: Sequence[float] = (),
    amplitudes_t: Sequence[float] = (),
    temperatures_k: Sequence[float] = (),
    iron_kg: float | None = None,
) -> list[Signal]:
    """Every combination of the given values. What is left out means every fitted value.

    The viscosity of a glycerol mixture follows the temperature; any other stays as given or as fitted.
    """
    drives = _drives(fitted, frequencies_hz, amplitudes_t)
    signals = []
    for viscosity, percent, kelvin, notes in _liquids(
        fitted, viscosities_pa_s, glycerol_vol_percents, temperatures_k
    ):
        for drive in drives:
            signal = fitted.predict(viscosity, drive, kelvin, iron_kg=iron_kg)
            signals.append(replace(signal, glycerol_vol_percent=percent, warnings=(*signal.warnings, *notes)))
    return signals


def _liquids(
    fitted: Fit, viscosities_pa_s: Sequence[float], percents: Sequence[float], temperatures_k: Sequence[float]
) -> list[tuple[float, float | None, float, tuple[str, ...]]]:
    """(viscosity, glycerol share, temperature, notes)"""
    fitted_k = table_temperatures([temperature_of(signal) for signal in fitted.signals])
    liquids: list[tuple[float, float | None, float, tuple[str, ...]]] = []
    if viscosities_pa_s or percents:
        for kelvin in temperatures_k or sorted(set(fitted_k)):
            liquids += [(viscosity, None, kelvin, ()) for viscosity in viscosities_pa_s]
            liquids += [
                (glycerol_viscosity_pa_s(percent, kelvin), percent, kelvin, ()) for percent in percents
            ]
    elif temperatures_k:
        held = ("Samples that are no glycerol mixture keep their fitted viscosity at the new temperature.",)
        for kelvin in temperatures_k:
            for signal in fitted.signals:
                if (percent := signal.glycerol_vol_percent) is not None:
                    liquids.append((glycerol_viscosity_pa_s(percent, kelvin), percent, kelvin, ()))
                else:
                    liquids.append((viscosity_of(signal), None, kelvin, () if kelvin in fitted_k else held))
    else:
        liquids = [
            (viscosity_of(s), s.glycerol_vol_percent, k, ())
            for s, k in zip(fitted.signals, fitted_k, strict=True)
        ]
    return list(dict.fromkeys(liquids))


def _drives(fitted: Fit, frequencies_hz: Sequence[float], amplitudes_t: Sequence[float]) -> list[Drive]:
    is_free = fitted.options.transfer == "free"
    drives = []
    for frequency in frequencies_hz or (None,):
        for amplitude in amplitudes_t or (None,):
            played = frequency
            if frequency is not None and fitted.options.transfer in ("free", "shared"):
                nearest = min(
                    (drive.frequency_hz for drive in fitted.drives), key=lambda f: abs(f - frequency)
                )
                played = nearest if abs(nearest - frequency) <= _FREQUENCY_SLACK * nearest else frequency
            changes = {"frequency_hz": played, "amplitude_t": amplitude}
            given: dict[str, Any] = {name: value for name, value in changes.items() if value is not None}
            wanted = [replace(drive, **given) for drive in fitted.drives]
            measured = [drive for drive in wanted if drive in fitted.drives]
            # With none measured, the prediction itself refuses and says why.
            drives += measured if is_free and measured else wanted
    return list(dict.fromkeys(drives))
