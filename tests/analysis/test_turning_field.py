"""The solver for a turning field, and the matrices that are made with it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from mps_analysis.drive import STEADY, Drive
from mps_analysis.errors import InputError
from mps_analysis.models import solve
from mps_analysis.models.langevin import langevin
from mps_analysis.models.turning.field import TurningField
from mps_analysis.particles import PAPER_MATERIAL, Particles
from mps_analysis.scanning.matrix import contrast, system_matrix
from mps_analysis.scanning.scanner import Scanner
from mps_analysis.scanning.solving import Solver
from tests.analysis.turning_cases import reference_cases

WATER = Solver(viscosity_pa_s=0.89e-3, temperature_k=298.5, material=PAPER_MATERIAL, highest=15)
SOFT = Particles(20e-9, 40e-9, 1.0)
XI_PER_T = SOFT.xi_per_t(PAPER_MATERIAL, 298.5)[0]


def scanner(*cross, size=(3, 2), phases_rad=(0.0, 0.0)):
    return Scanner(
        name="small",
        drives=TurningField(Drive(2000, 12e-3), 0.0, *cross, phases_rad=phases_rad),
        gradient_t_per_m=(2.0, -1.0),
        field_of_view_m=(9e-3, 12e-3),
        size=size,
        band_hz=(3e3, 30e3),
    )


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("case", list(reference_cases()), ids=lambda case: case.setting["field"].label)
def test_the_reference_values(case):
    assert case.error() < 0.007


def test_with_no_barrier_it_is_the_vector_langevin_function():
    field = TurningField(Drive(1000, 12e-3, 3e-3), 4e-3, 8e-3, 1500)
    field_t = field.field_t(np.linspace(0, 2 * np.pi, 512, endpoint=False))
    size_t = np.hypot(*field_t.T)
    moment = field_t.T * langevin(XI_PER_T * size_t) / size_t
    wanted = 1j * np.arange(1, 16) * np.fft.rfft(moment)[:, 1:16] / 512
    assert relative(WATER.solve(SOFT, [field], "")[0, :, :, 0], wanted) < 1e-3


@pytest.mark.parametrize("viscosity_pa_s", [0.89e-3, 0.02, np.inf])
@pytest.mark.parametrize("frequency_hz", [250, 25e3])
def test_along_one_axis_it_is_the_solver_for_one_axis(viscosity_pa_s, frequency_hz):
    particles = Particles(
        np.array([14, 20, 26, 20]) * 1e-9, np.array([25, 60, 50, 40]) * 1e-9, np.array([2e3, 8e3, 7e3, 60e3])
    )
    drive, solver = Drive(frequency_hz, 12e-3, 2e-3), replace(WATER, viscosity_pa_s=viscosity_pa_s)
    ((along, across),) = solver.solve(particles, [TurningField(drive)], "")
    wanted = solve(particles, viscosity_pa_s, drive, STEADY, 298.5, np.arange(1, 16))
    assert max(map(relative, along.T, wanted.T)) < 0.01 and np.abs(across).max() < 1e-6


@pytest.mark.parametrize("cross", [(), (9e-3, 3000), (9e-3, 4000), (9e-3, 2000 / 3)])
@pytest.mark.parametrize("phases_rad", [(0.0, 0.0), (np.pi / 2, 0.7)])
def test_mirrored_positions_equal_solved_ones(cross, phases_rad):
    described, particle = scanner(*cross, phases_rad=phases_rad), Particles(22e-9, 60e-9, 8e3)
    solver = replace(WATER, highest=int(described.harmonics[-1]))
    matrix = system_matrix(described, particle, np.ones((1, 1)), solver)
    each = solver.solve(particle, [*map(described.field_at, described.positions_m)], "")[..., 0]
    rates = each.reshape(2, 3, 2, -1) * 2 * np.pi * described.drives.common_frequency_hz
    assert relative(matrix.values, rates) < 1e-3


@pytest.mark.parametrize("phase_rad", [0.0, np.pi / 2, -2.0])
def test_the_resolution_of_a_langevin_particle_and_a_contrast_of_none(phase_rad):
    described = replace(scanner(phases_rad=(phase_rad, 0.0)), band_hz=(3e3, 80e3))
    one, more = (
        system_matrix(described, SOFT, np.array([[m]]), replace(WATER, highest=40)) for m in (1.0, 3.0)
    )
    # The widths of L'(ξ) and of L(ξ)/ξ.
    assert np.multiply(one.resolution_m, XI_PER_T) * [2, 1] == pytest.approx([4.161, 9.467], rel=0.01)
    assert contrast(one, more).max() < 1e-6


def test_a_psf_far_wider_than_the_thermal_field_is_found():
    described, blocked = replace(scanner(size=(1, 1)), band_hz=(3e3, 80e3)), Particles(30e-9, 120e-9, 10e3)
    matrix = system_matrix(described, blocked, np.ones((1, 1)), replace(WATER, highest=40))
    fine = replace(described, size=(41, 1), field_of_view_m=(0.04, 0.01))
    (psf,) = system_matrix(fine, blocked, np.ones((1, 1)), replace(WATER, highest=40)).psf
    assert matrix.resolution_m[0] == pytest.approx(0.04 * np.mean(psf > psf.max() / 2), abs=1e-3)


def test_cosines_never_cross_the_centre_but_resolve_as_well_as_sines():
    described = replace(scanner(12e-3, 2500, size=(1, 1), phases_rad=2 * (np.pi / 2,)), band_hz=(3e3, 80e3))
    described = replace(described, gradient_t_per_m=(1.0, 1.0))
    matrix = system_matrix(described, SOFT, np.ones((1, 1)), replace(WATER, highest=160))
    assert np.multiply(matrix.resolution_m, XI_PER_T) == pytest.approx([4.161, 9.467], rel=0.01)


def test_thinning_keeps_the_signal_and_the_resolutions_of_other_mixtures(monkeypatch):
    random, described = np.random.default_rng(0), scanner(size=(7, 7))
    particles = Particles(
        random.uniform(15, 22, 24) * 1e-9, random.uniform(40, 70, 24) * 1e-9, random.uniform(4e3, 8e3, 24)
    )
    mixtures = np.array([np.ones(24), particles.core_m / 18e-9])
    thin = system_matrix(described, particles, mixtures, WATER)
    monkeypatch.setattr("mps_analysis.scanning.matrix.THINNING_TOLERANCE", 0)
    whole = system_matrix(described, particles, mixtures, WATER)
    assert (thin.particle_count, whole.particle_count) == (16, 24) and relative(
        thin.in_band, whole.in_band
    ) < 0.005
    assert thin.widths_m == pytest.approx(whole.widths_m, rel=0.005)
    assert (thin.widths_m[1] < 0.99 * thin.widths_m[0]).all()


def test_interrupted_work_goes_on_where_it_was(monkeypatch, tmp_path):
    monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path))
    fields, submitted = [TurningField(Drive(1000, 5e-3), n * 1e-3) for n in range(5)], []

    def stop(_task, done, _total):
        if done == 2:
            raise KeyboardInterrupt

    class Counting(ThreadPoolExecutor):
        def submit(self, *job):
            submitted.append(job)
            return super().submit(*job)

    with pytest.raises(KeyboardInterrupt):
        replace(WATER, progress=stop).solve(SOFT, fields, "")
    with Counting(1) as executor:
        resumed = replace(WATER, executor=executor).solve(SOFT, fields, "")
    assert len(submitted) == 3
    np.testing.assert_array_equal(resumed, WATER.solve(SOFT, fields, ""))


def test_a_solution_on_dask_equals_the_local_one(monkeypatch, tmp_path):
    from distributed import Client

    found = []
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for number, executor in enumerate((client.get_executor(pure=False), None)):
            monkeypatch.setenv("MPSCTL_CACHE_DIR", str(tmp_path / str(number)))
            found.append(
                replace(WATER, executor=executor).solve(SOFT, [TurningField(Drive(1000, 5e-3), 2e-3)], "")
            )
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("cross", [(5e-3, 25013.7), (5e-3, 1.0), (5e-3, 0), (0, 1000), (np.nan, 1000)])
def test_drives_with_no_short_common_period_are_refused(cross):
    with pytest.raises(InputError):
        TurningField(Drive(25e3, 10e-3), 0.0, *cross)
