"""The fast solver against 31 cases that an independent solver of the full model computed, in two windows."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from mps_analysis.dictionary import Condition, solve_table
from mps_analysis.drive import STEADY, THIRD, Drive
from mps_analysis.models import solve
from mps_analysis.particles import Particles

HARMONICS = np.arange(1, 34, 2)


def _read_cases():
    cases = defaultdict(list)
    with (Path(__file__).parent / "data" / "reference-signals.csv").open(encoding="utf-8") as file:
        for *case, _, real, imag in list(csv.reader(line for line in file if line[0] != "#"))[1:]:
            cases[tuple(case)].append(complex(float(real), float(imag)))
    return cases


CASES = _read_cases()


def test_every_case_is_read():
    assert [len(values) for values in CASES.values()] == [len(HARMONICS)] * 62


@pytest.mark.filterwarnings("ignore::mps_analysis.errors.DataWarning")
@pytest.mark.parametrize("case", CASES, ids="-".join)
def test_solution_and_dictionary_entry_match_the_full_model(case):
    core_nm, hydro_nm, anisotropy_kj_m3, viscosity_mpa_s, amplitude_mt, frequency_hz = map(float, case[:6])
    particle = Particles(core_nm * 1e-9, hydro_nm * 1e-9, anisotropy_kj_m3 * 1e3)
    setting = Drive(frequency_hz, amplitude_mt * 1e-3), THIRD if case[6] == "third" else STEADY, 298.5
    direct = solve(particle, viscosity_mpa_s * 1e-3, *setting, HARMONICS)[:, 0]
    column = solve_table(particle, Condition(*setting)).columns(viscosity_mpa_s * 1e-3, HARMONICS)[:, 0]
    tabled = column / (np.pi / 6 * (core_nm * 1e-9) ** 3 * 2 * np.pi * frequency_hz)

    expected = np.array(CASES[case])
    limit = 0.0025 if frequency_hz <= 2000 else 0.005
    for values in (direct, tabled):
        assert np.linalg.norm((values - expected)[1:]) < limit * np.linalg.norm(expected[1:])
        assert abs(values[0] - expected[0]) < limit * abs(expected[0])
