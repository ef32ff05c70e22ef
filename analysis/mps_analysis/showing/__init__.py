"""How results are shown: their columns, their charts as plain data, and what a notebook gets."""

from mps_analysis.showing.chart import POINTS, Chart, Look, Series
from mps_analysis.showing.columns import Row
from mps_analysis.showing.notebook import Plotted

__all__ = ["POINTS", "Chart", "Look", "Plotted", "Row", "Series"]
