import math

import numpy as np
import pytest

from mps_analysis.showing.chart import Chart, Look, Panels, Series, as_arrays
from mps_analysis.showing.columns import MG, Column, Unit, as_data, as_record, through
from mps_analysis.showing.drawing import draw_panels, render
from mps_analysis.value import Value

IRON = Column("iron_mg", "Iron", MG, interval_key="ends", is_recorded=True)
WITHHELD = Value(None, reason="it is in the noise")


def test_one_column_gives_json_a_record_and_a_cell():
    row = {"iron_kg": Value(2e-7, interval=(1e-7, 3e-7))}
    assert as_data([IRON], row) == {"iron_mg": 0.2, "ends": [0.1, 0.3]}
    assert as_record([IRON], row) == {"iron_kg": 2e-7, "iron_kg_low": 1e-7, "iron_kg_high": 3e-7}
    assert (IRON.heading, IRON.cell(row)) == ("Iron (mg)", "0.20 (0.10 to 0.30)")


def test_json_stays_in_si_unless_its_key_names_the_unit():
    share, row = Column("share", "Share", Unit("%", 100), has_sd=True), {"share": Value(0.25, 0.01)}
    assert as_data([share], row) == {"share": 0.25, "share_sd": 0.01}
    assert share.shown(row) == Value(25, 1)


@pytest.mark.parametrize("part", [None, {"iron_kg": WITHHELD}])
def test_what_is_withheld_or_missing_has_no_number_in_any_front(part):
    (column,), row = through("part", [IRON]), {"part": part}
    assert {*as_data([column], row).values(), *as_record([column], row).values(), column.cell(row)} == {None}


def test_bounds_without_a_number_are_not_drawn():
    values, ends = as_arrays([Value(1, 0.5), Value(None, interval=(0, 1))], 2)
    np.testing.assert_array_equal([values, *ends], [[2, math.nan], [1, math.nan], [3, math.nan]])


@pytest.mark.parametrize("simulated", [True, False])
def test_a_figure_marks_simulated_data_and_shows_names_as_text(simulated):
    series = Series([1.0, 2.0], ["$a$", r"$\frac{$"], "_$x^$", Look(marker="o"))
    svg = render(draw_panels(Panels([Chart("$x$", "", [series])], simulated)), "svg").decode()
    assert ("Simulated data" in svg) == simulated
    assert all(f">{text}</text>" in svg for text in ("$a$", r"$\frac{$", "_$x^$", "$x$"))
