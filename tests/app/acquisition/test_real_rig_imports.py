import subprocess
import sys


def test_measuring_on_a_real_rig_loads_no_simulator():
    script = (
        "import sys, mpsctl, mps_hardware.drivers.ni; mpsctl.measure, mpsctl.calibrate, mpsctl.doctor; "
        "print([name for name in sys.modules if name.startswith('mps_hardware.simulated')])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
