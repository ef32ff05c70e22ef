"""How to mix the samples of a protocol from stock, glycerol and water."""

from collections.abc import Sequence
from dataclasses import dataclass

from mps_analysis.glycerol import mixture_vol_percent
from mps_analysis.particles import DEFAULT_TEMPERATURE_K
from mpsctl.protocol import Protocol, Sample


@dataclass(frozen=True)
class Volumes:
    """None where the sample is no glycerol mixture, or cannot be made."""

    stock_ul: float | None = None
    glycerol_ul: float | None = None
    water_ul: float | None = None


def _glycerol_ul(protocol: Protocol, sample: Sample) -> float | None:
    percent, temperature_k = sample.glycerol_vol_percent, sample.temperature_k or DEFAULT_TEMPERATURE_K
    if percent is None and sample.viscosity_pa_s:
        percent = mixture_vol_percent(sample.viscosity_pa_s, temperature_k)
    return None if percent is None else protocol.pipetting.total_ul * percent / 100


def _stock_ul(protocol: Protocol, sample: Sample) -> float:
    """`stock_ul` is for the tracer's richest sample; the others get less, by their iron."""
    richest_mg = max(other.iron_mg or 0 for other in protocol.samples if other.tracer == sample.tracer)
    return protocol.pipetting.stock_ul * (1 if sample.iron_mg is None else sample.iron_mg / (richest_mg or 1))


def pipetting(protocol: Protocol, sample: Sample) -> Volumes:
    """The stock counts as water."""
    glycerol_ul, stock_ul = _glycerol_ul(protocol, sample), _stock_ul(protocol, sample)
    if glycerol_ul is None:
        return Volumes()
    water_ul = protocol.pipetting.total_ul - stock_ul - glycerol_ul
    # No pipette resolves less, and the paper's thickest sample is all stock and glycerol.
    if water_ul < -0.005 * protocol.pipetting.total_ul:
        return Volumes()
    return Volumes(stock_ul, glycerol_ul, max(water_ul, 0.0))


def pipetting_notes(protocol: Protocol, samples: Sequence[Sample]) -> list[str]:
    return [
        f"{sample.name} cannot be mixed: its glycerol and {_stock_ul(protocol, sample):.3g} µl of stock "
        f"exceed {protocol.pipetting.total_ul:g} µl. Change [pipetting]."
        for sample in samples
        if _glycerol_ul(protocol, sample) is not None and pipetting(protocol, sample).water_ul is None
    ]
