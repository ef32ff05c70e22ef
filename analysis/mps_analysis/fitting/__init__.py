"""Fitting the dictionary and a transfer function to measured signals, and predicting from the result."""

from mps_analysis.fitting.known import Known
from mps_analysis.fitting.options import FitOptions
from mps_analysis.fitting.result import Fit
from mps_analysis.fitting.run import fit
from mps_analysis.fitting.sizes import SizeDistribution, size_distribution
from mps_analysis.intervals import interval

__all__ = ["Fit", "FitOptions", "Known", "SizeDistribution", "fit", "interval", "size_distribution"]
