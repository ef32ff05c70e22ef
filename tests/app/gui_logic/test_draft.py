import pytest

from mpsctl.gui.logic.draft import check, typed_number, typed_numbers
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


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ("25 °C", "temperature_k", 298.15),
        ("36,6C", "temperature_k", 309.75),
        ("50 µg", "iron_mg", 0.05),
        ("0,125", "iron_mg", 0.125),
        ("2 kHz", "drive.frequency_hz", 2000),
        ("1e3", "frequency_hz", 1000),
        ("inf", "viscosity_mpa_s", float("inf")),
        ("1,234", "iron_mg", "1,234"),
        ("5 mT", "iron_mg", "5 mT"),
    ],
)
def test_a_number_is_typed_in_any_unit_of_its_kind(text, key, value):
    assert typed_number(text, key) == value


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("250, 1000", [250, 1000]),
        ("2,5", [2.5]),
        ("0,25; 1,75 kHz", [250, 1750]),
        ("10,15", ["10,15"]),
        ("0,1 to 0,3 by 0,1 kHz", [100, 200, 300]),
        ("9:3:-3", [9, 6, 3]),
        ("1 to 5 by 0", ["1 to 5 by 0"]),
        ("1:1e9:1", ["1:1e9:1"]),
    ],
)
def test_several_are_a_list_or_a_range(text, values):
    assert typed_numbers(text, "frequencies_hz") == values
