"""A fitted tracer as a sensor. The command line, the window and the report all come through here."""

from mps_analysis.sensing.estimate import Estimate
from mpsctl.workflows.sensing.advice import Advice, optimize
from mpsctl.workflows.sensing.unknowns import estimate

__all__ = ["Advice", "Estimate", "estimate", "optimize"]
