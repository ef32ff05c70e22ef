import pytest

from mpsctl.gui.logic.draft import check
from tests.app.small_runs import small_rig

DRIVE = {"frequencies_hz": [1000], "amplitudes_mt": [10]}


@pytest.mark.parametrize(
    ("changes", "places"),
    [
        # Names that are also words of the messages.
        ({"samples": [{"name": "drive", "tracer": "mine"}, {"name": "mine"}]}, [("samples", 0)]),
        ({"samples": [{"name": "a"}, {"name": "a"}, {"name": "b"}]}, [("samples", 1)]),
        ({"drive": DRIVE | {"amplitudes_mt": [90]}}, [("drive",)]),
        ({"drive": DRIVE | {"waveform": "file", "file": "absent.csv"}}, [("drive",)]),
        ({"analysis": {"estimate_with": "drive.h5"}}, [()]),
    ],
)
def test_a_fault_shows_where_its_cause_lies(tmp_path, changes, places):
    draft = {"drive": DRIVE, "samples": [{"name": "a"}]} | changes
    assert list(check(draft, tmp_path, small_rig()).faults) == places
