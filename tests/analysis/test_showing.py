import math
import re
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from mps_analysis.showing.chart import Chart, Look, Panels, Series, as_arrays
from mps_analysis.showing.columns import MG, Column, Unit, as_data, as_record, through
from mps_analysis.showing.drawing import draw_panels, render
from mps_analysis.showing.svg import svg_of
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


def test_a_loops_band_is_filled_where_those_of_its_branches_overlap():
    phase = np.linspace(0, 2 * np.pi, 101)
    x, y = np.sin(phase), np.sin(phase - 0.05)
    loop = Series(x, y, band=(y - 0.3, y + 0.3))
    assert all(len(set(np.sign(np.diff(along)))) == 1 for along, _, _ in loop.bands)
    (axes,) = draw_panels(Panels([Chart("", "", [loop])], simulated=False)).axes
    fills = [path for each in axes.collections for path in each.get_paths()]
    assert all(any(path.contains_point(point) for path in fills) for point in [(0.3, 0.3), (-0.5, -0.5)])


def drawn(*charts, **settings):
    """The texts of a figure of the page, and the paths within its first chart."""
    svg = ElementTree.fromstring(svg_of(Panels(charts, simulated=False, **settings)))
    paths = [each.get("d") for each in svg.findall("{*}g[1]/{*}path")]
    assert not re.search("nan|inf", "".join(paths))
    return {each.text: (float(each.get("x")), float(each.get("y"))) for each in svg.findall("{*}text")}, paths


@pytest.mark.parametrize("logarithmic", ["", "xy"])
def test_the_pages_points_lie_at_their_ticks(logarithmic):
    texts, (line,) = drawn(Chart("", "", [Series([2.0, 10.0], [200.0, 1000.0])], logarithmic=logarithmic))
    points = np.array(re.findall(r"([\d.]+),([\d.]+)", line), float)
    np.testing.assert_allclose(points[:, 0], [texts["2"][0], texts["10"][0]], atol=0.11)
    np.testing.assert_allclose(points[:, 1], [texts["200"][1], texts["1000"][1]], atol=3)


def test_the_page_leaves_gaps_and_names_a_common_factor():
    texts, (line,) = drawn(Chart("", "", [Series([0.1, 0.2, 0.3, 0.4], [1e-7, math.nan, 3e-7, 4e-7])]))
    assert line.count("M") == 2 and {"× 10⁻⁷", "3"} <= texts.keys()


@pytest.mark.parametrize("values", [[], [0.0], [5.0, 5.0], [math.nan], [-1.0, math.inf]])
@pytest.mark.parametrize("logarithmic", ["", "xy"])
def test_the_page_draws_what_has_no_range(values, logarithmic):
    series = Series(values, values, "<a>", Look(marker="o"), errors=(values, values), band=(values, values))
    assert "<a>" in drawn(Chart("x", "y", [series], logarithmic=logarithmic))[0]


def test_long_numbers_on_a_narrow_axis_keep_apart():
    chart = Chart("", "", [Series([1.0876, 1.0901], [0.0, 1.0])])
    texts, _ = drawn(*[chart] * 4, columns=4)
    places = sorted(x for text, (x, _) in texts.items() if text.startswith(("1.08", "1.09")))
    assert len(places) > 1 and np.diff(places).min() > 28


def test_the_page_has_axes_of_names_and_of_dates():
    days = [datetime(2024, 3, day, tzinfo=UTC) for day in (1, 3)]
    texts, _ = drawn(Chart("", "", [Series([1, 2], ["one", "two"])]), Chart("", "", [Series(days, [1, 2])]))
    assert texts["one"][1] < texts["two"][1] and "2024-03-02" in texts
