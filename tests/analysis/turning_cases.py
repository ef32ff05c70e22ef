"""The reference cases of a turning field. `python -m tests.analysis.turning_cases` prints their errors."""

from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from mps_analysis.drive import Drive
from mps_analysis.models.turning.field import TurningField
from mps_analysis.simulation import simulate_turning


@dataclass
class Case:
    setting: dict
    rows: np.ndarray

    def error(self):
        """Relative L2 over both directions, without the drives' own harmonics."""
        harmonics = self.rows[:, 10].astype(int)
        solved = [
            s.values[harmonics - 1]
            for s in simulate_turning(**self.setting, highest_harmonic=harmonics.max())
        ]
        wanted = (self.rows[:, 11::2] + 1j * self.rows[:, 12::2]).T
        counts = harmonics >= (30 if self.setting["field"].cross_amplitude_t else 2)
        return np.linalg.norm((solved - wanted)[:, counts]) / np.linalg.norm(wanted[:, counts])


def reference_cases():
    lines = (Path(__file__).parent / "data" / "reference-turning-fields.csv").read_text("utf-8").splitlines()
    for key, rows in groupby(np.loadtxt(lines[3:], delimiter=","), lambda row: row[:10].tolist()):
        (
            core,
            hydro,
            anisotropy,
            viscosity,
            amplitude,
            frequency,
            offset,
            cross_offset,
            cross_amplitude,
            cross_hz,
        ) = key
        drive = Drive(frequency, amplitude * 1e-3, offset * 1e-3)
        setting = {
            "core_m": core * 1e-9,
            "hydro_m": hydro * 1e-9,
            "anisotropy_j_m3": anisotropy * 1e3,
            "viscosity_pa_s": viscosity * 1e-3,
            "field": TurningField(drive, cross_offset * 1e-3, cross_amplitude * 1e-3, cross_hz),
        }
        yield Case(setting, np.array(list(rows)))


if __name__ == "__main__":
    for case in reference_cases():
        print(f"{case.setting['field'].label}: {case.error():.2%}")
