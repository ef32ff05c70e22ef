"""Remake docs/system-matrix.png from the demo's fit: python -m docs.draw_system_matrix FIT"""

import sys
from pathlib import Path

import mpsctl
from mps_analysis.figures.particles import components_figure
from mps_analysis.figures.style import styled

if __name__ == "__main__":
    (found,) = mpsctl.scan(sys.argv[1], "one-drive").matrices
    styled(components_figure(found.matrix, simulated=True).savefig)(
        Path(__file__).with_name("system-matrix.png"), dpi=130
    )
