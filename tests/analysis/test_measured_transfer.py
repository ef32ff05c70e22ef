import numpy as np
import pytest

from mps_analysis.errors import InputError
from mps_analysis.measured_transfer import MeasuredTransfer

HERTZ = np.arange(0, 1e5, 1e4)


def test_a_coil_with_a_delay_is_a_plain_delay_per_voltage():
    per_moment = 2j * np.pi * HERTZ * 3 * np.exp(-2j * np.pi * HERTZ * 2e-5)
    wanted = np.array([[1e4, 12345], [77777, 9e4]])
    found = MeasuredTransfer.from_moment(HERTZ[::-1], per_moment[::-1]).at(wanted)
    np.testing.assert_allclose(found, 3 * np.exp(-2j * np.pi * wanted * 2e-5))


def test_it_is_never_extrapolated():
    with pytest.raises(InputError, match=r"s2p.* 10000 .*90000 Hz.* 750 Hz"):
        MeasuredTransfer(HERTZ, np.ones(10), "chain.s2p").at([750, 2e4])


@pytest.mark.parametrize(
    ("hertz", "values", "message"),
    [
        ([1], [1], "at least 2"),
        ([1, 1], [1, 2], "twice"),
        ([1, 2], [1, np.nan], "at 2 Hz"),
        ([1, 2], [1], "each"),
    ],
)
def test_unusable_points_are_refused(hertz, values, message):
    with pytest.raises(InputError, match=message):
        MeasuredTransfer(hertz, values)
