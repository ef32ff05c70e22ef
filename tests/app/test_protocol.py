import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import mpsctl
from mps_analysis.errors import InputError
from mpsctl.protocol import Protocol, Sample, load_protocol, save_protocol
from tests.app.small_runs import small_protocol
from tests.messages import naming

GRID = {"frequencies_hz": [250, 1000], "amplitudes_mt": [10]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pulsse": 3}, naming("pulsse", "pulses")),
        ({"repeats": True}, naming("repeats", "number")),
        ({"samples": [{"name": "a", "viscosity_mpa_s": -1}]}, r"samples\[1\].viscosity_mpa_s.*above 0"),
        ({"samples": [{"name": "a", "temperature_k": 25}]}, "temperature_k"),
        ({"samples": [{"name": "a", "viscosity_mpa_s": 1, "glycerol_vol_percent": 5}]}, "not both"),
        ({"samples": [{"name": "a"}, {"name": "a "}]}, naming("2 samples", "'a'")),
        ({"samples": [{"name": "a\nb"}]}, "control characters"),
        ({"drive": None}, "no drive"),
        ({"drive": GRID | {"tone_ratio": 0.5}}, 'needs waveform = "two-tone"'),
        ({"mode": "dilution"}, "iron_mg"),
        ({"mode": "time-series"}, "time_series"),
        ({"format_version": 2}, "format_version.* 2"),
    ],
)
def test_python_gets_the_checks_of_a_file(change, cause):
    with pytest.raises(InputError, match=cause):
        Protocol(**{"drive": GRID, "samples": [{"name": "a"}]} | change)


def test_a_saved_protocol_reads_back_with_its_waveform(tmp_path):
    (tmp_path / "shape.txt").write_text("\n".join(str(math.sin(n * math.pi / 8) ** 3) for n in range(16)))
    drives = [{"frequency_hz": 500, "amplitude_mt": 5, "waveform": "file", "file": "shape.txt"}]
    samples = [Sample(name='"gel" µ', viscosity_mpa_s=math.inf), Sample(name="b", glycerol_vol_percent=0)]
    save_protocol(Protocol(drive=GRID, drives=drives, samples=samples), tmp_path / "protocol.toml")

    loaded = load_protocol(tmp_path / "protocol.toml")

    assert loaded.samples == tuple(samples)
    *grid, custom = loaded.drives_of(samples[0])
    assert [drive.frequency_hz for drive in grid] == [250, 1000]
    assert custom.waveform.coefficients == pytest.approx([-0.375j, 0, 0.125j])
    with pytest.raises(InputError, match="never overwrites"):
        save_protocol(loaded, tmp_path / "protocol.toml")


def test_a_waveform_named_with_a_backslash_is_found(tmp_path):
    (tmp_path / "shapes").mkdir()
    (tmp_path / "shapes" / "cube.txt").write_text(
        "\n".join(str(math.sin(n * math.pi / 8) ** 3) for n in range(16))
    )
    drives = [{"frequency_hz": 500, "amplitude_mt": 5, "waveform": "file", "file": "shapes\\cube.txt"}]
    protocol = Protocol(drives=drives, samples=[Sample(name="a")]).completed(tmp_path)

    (drive,) = protocol.drives_of(protocol.samples[0])

    assert drive.waveform.name == "cube"
    assert drive.waveform.coefficients == pytest.approx([-0.375j, 0, 0.125j])


def test_a_protocol_too_large_to_plan_is_refused():
    drive = {"frequencies_hz": list(range(500, 2500)), "amplitudes_mt": [10]}
    with pytest.raises(InputError, match="12,000,000 acquisitions"):
        small_protocol(drive=drive, samples=[{"name": str(number)} for number in range(2000)])


def test_a_protocol_names_its_own_tracer_file(write, tmp_path):
    from mpsctl.rigs.loading import calibration_folder, load_rig
    from mpsctl.rigs.simulated_vial import simulated_vial

    shipped = (calibration_folder() / "tracers" / "perimag-like.toml").read_text(encoding="utf-8")
    tracer = write(shipped.replace("median = 18.3", "median = 24"), "Mine.toml")
    text = "drives = [{frequency_hz = 1000, amplitude_mt = 10}]\n[[samples]]\n"
    text += 'name = "a"\nsimulated.tracer = "Mine.toml"'
    protocol = load_protocol(write(text, "protocol.toml"))
    tracer.unlink()
    vial = simulated_vial(protocol.completed().samples[0], load_rig("simulated").simulation)
    assert np.median(vial.suspension.tracer.particles.core_m) == pytest.approx(24e-9, rel=1e-3)
    with pytest.raises(InputError, match=r"Mine\.toml.* exist"):
        load_protocol(tmp_path / "protocol.toml")


EXAMPLES = sorted(
    path for path in Path(__file__).parents[2].glob("examples/*.toml") if "rig" not in path.stem
)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_saving_keeps_the_comments_of_an_edited_protocol(path, tmp_path):
    text, settings = path.read_text(encoding="utf-8"), tomllib.loads(path.read_text(encoding="utf-8"))
    protocol = mpsctl.load_protocol(path)
    samples = (*protocol.samples, protocol.samples[0].model_copy(update={"name": "a further one"}))
    changed = protocol.model_copy(update={"pulses": settings.get("pulses", 8) + 1, "samples": samples})
    mpsctl.save_protocol(changed, saved := tmp_path / "saved.toml", like=text)
    assert mpsctl.load_protocol(saved).model_dump() == changed.model_dump()
    assert re.findall("# .*", saved.read_text(encoding="utf-8")) == re.findall("# .*", text)
