"""How near each calibration comes to a simulated rig's hidden truth. The target is 1%.

python -m benchmarks.calibration
"""

import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomlkit

from mps_hardware.records import RECORD_TYPES
from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.rigs.calibrating import calibrate
from mpsctl.rigs.loading import load_rig, rig_path

HIDDEN = {"sensitivity_error": 0.06, "receive_sensitivity_mt_per_a": 3.7, "receive_resonance_hz": 300e3}


def main() -> None:
    tables = tomllib.loads(rig_path("realistic").read_text(encoding="utf-8"))
    tables["simulation"] |= HIDDEN
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rig.toml"
        path.write_text(tomlkit.dumps(tables), encoding="utf-8")
        for kind in RECORD_TYPES:
            calibrate(kind, path)
        rig = load_rig(path)
    truth, records = SimulatedRig(rig), rig.records
    assert records.delay_s and records.drive and records.receive
    print(f"delay: {(records.delay_s - truth.true_delay_s) * 1e9:+.2f} ns")
    print(f"coil: {rig.sensitivity_t_per_a / truth.true_sensitivity_t_per_a - 1:+.3%}")
    for record, true in (
        (records.drive, truth.true_amperes_per_volt),
        (records.receive, truth.true_receive_response),
    ):
        between_hz = np.geomspace(record.frequencies_hz[0], record.frequencies_hz[-1], 500)
        worst = np.abs(record.at(between_hz) / true(between_hz) - 1).max()
        print(f"{record.kind}: {worst:.2%} at worst, from {between_hz[0]:.0f} to {between_hz[-1]:.0f} Hz")


if __name__ == "__main__":
    main()
