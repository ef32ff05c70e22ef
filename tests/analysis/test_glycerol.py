import pytest

from mps_analysis.errors import InputError
from mps_analysis.glycerol import glycerol_viscosity_pa_s, mixture_vol_percent

PAPER_TABLE = {0: 0.89, 15.1: 1.45, 24.8: 2.08, 35.8: 3.32, 53.2: 8.31, 62.5: 15.33}


@pytest.mark.parametrize(("percent", "viscosity_mpa_s"), PAPER_TABLE.items())
def test_matches_the_papers_table_both_ways(percent, viscosity_mpa_s):
    assert glycerol_viscosity_pa_s(percent, 298.15) == pytest.approx(viscosity_mpa_s * 1e-3, rel=0.01)
    assert mixture_vol_percent(viscosity_mpa_s * 1e-3, 298.15) == pytest.approx(percent, abs=0.2)


def test_water_at_body_temperature():
    assert glycerol_viscosity_pa_s(0, 310.15) == pytest.approx(0.691e-3, rel=0.01)


def test_celsius_is_refused_and_no_mixture_is_thinner_than_water():
    with pytest.raises(InputError, match="kelvin"):
        glycerol_viscosity_pa_s(10, 25)
    assert mixture_vol_percent(0.5e-3, 298.15) is None
