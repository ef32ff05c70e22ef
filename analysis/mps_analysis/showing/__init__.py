"""How results are shown: charts as plain data, their drawing by Matplotlib, and what a notebook gets."""

from mps_analysis.showing.chart import POINTS, Chart, Look, Series
from mps_analysis.showing.notebook import Plotted, Row, with_interval

__all__ = ["POINTS", "Chart", "Look", "Plotted", "Row", "Series", "with_interval"]
