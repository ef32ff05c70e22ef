import re
from pathlib import Path

import pytest

from mps_analysis.errors import InputError
from mps_hardware.bench import open_bench, plan_burst
from mps_hardware.errors import RigRefusal
from mps_hardware.rig import Rig
from mps_hardware.waveform import BurstShape, FieldRequest
from mpsctl.rigs.loading import load_rig, rig_names, rig_path, rig_template


def written(tmp_path, text):
    path = tmp_path / "rig.toml"
    path.write_text(text, encoding="utf-8")
    return path


def answered(text):
    answers = {"mode": '"voltage"', "gain": 20, "inductance_uh": 13.3, "resistance_ohm": 0.1}
    answers |= {"sensitivity_mt_per_a": 0.66, "mv_per_a": 100, "max_rms_current_a": 5}
    return re.sub(r'(?m)^(\w+) = "\?"', lambda match: f"{match[1]} = {answers[match[1]]}", text)


@pytest.mark.parametrize("name", ["paper", "realistic", "simulated"])
def test_a_shipped_rig_loads_and_survives_json(name):
    rig = load_rig(name)
    assert name in rig_names()
    assert (rig.name, rig.is_simulated) == (name, name != "paper")
    assert Rig.model_validate_json(rig.model_dump_json()) == rig


def test_the_paper_rig_asks_its_owner_and_is_not_driven_until_answered(tmp_path):
    rig = load_rig("paper")
    assert len(rig.open_questions()) == 5
    with pytest.raises(RigRefusal, match=r"(?s)500 mT.*max_field_mt.*amplifier\.gain"):
        plan_burst(rig, FieldRequest.sine(250, 0.5), BurstShape())
    with pytest.raises(RigRefusal, match=r"coil\.resistance_ohm"), open_bench(rig):
        pass
    rig = load_rig(written(tmp_path, answered(rig_path("paper").read_text(encoding="utf-8"))))
    for frequency_hz in (250, 2000):
        assert plan_burst(rig, FieldRequest.sine(frequency_hz, 15e-3), BurstShape()).mode == "alternating"


def test_the_template_is_cautious_and_every_commented_key_in_it_is_real(tmp_path):
    assert len(load_rig(written(tmp_path, rig_template())).open_questions()) == 6
    uncommented = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", answered(rig_template()))
    rig = load_rig(written(tmp_path, uncommented))
    assert rig.calibration_coil and rig.daq.enable_line
    assert plan_burst(rig, FieldRequest.sine(250, 2e-3), BurstShape()).cooling_s > 0.8
    with pytest.raises(RigRefusal, match="max_field_mt"):
        plan_burst(rig, FieldRequest.sine(250, 10e-3), BurstShape())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max_duty = 0.1", "max_dutty = 0.1", "max_dutty"),
        ("max_duty = 0.1", "max_duty = 10", "max_duty"),
        ("max_field_mt = 3", "max_field_mt = inf", "max_field_mt"),
        ("max_offset_mt = 0", "max_offset_mt = 1", "dc_capable"),
        ('current_input = "ai1"', 'current_input = "ai0"', "must differ"),
        ("format_version = 1", "format_version = 2", "format_version"),
        ('driver = "manual"  ', 'driver = "sr560"', "resource|driver"),
        ('driver = "manual"  ', 'driver = "simulated"', "real DAQ"),
        ("[limits]", "[records]\n[limits]", "records"),
    ],
)
def test_a_bad_rig_file_is_refused_by_name(tmp_path, old, new, words):
    with pytest.raises(InputError, match=rf"(?s)rig\.toml.*({words})"):
        load_rig(written(tmp_path, rig_template().replace(old, new)))


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[3] / "docs" / "rig.md").read_text(encoding="utf-8")
    tables = load_rig("simulated").model_dump(exclude={"records"})
    keys = {key for name, table in tables.items() for key in (table if isinstance(table, dict) else [name])}
    assert [key for key in keys if f"`{key}`" not in manual] == []


def test_an_unknown_rig_lists_the_known_ones():
    with pytest.raises(InputError, match="paper, realistic, rough, simulated"):
        load_rig("simulate")
