"""What a simulated vial really gives."""

from mps_hardware.simulated.rig import SimulatedRig
from mpsctl.rigs.simulated_vial import simulated_vial


def true_values(sample, rig, like):
    """The noise-free volts of `sample` at the drive, window and harmonics of the signal `like`."""
    vial = simulated_vial(sample, rig.simulation, insertion=1)
    response = SimulatedRig(rig).true_receive_response(like.harmonics * like.drive.frequency_hz)
    return response * vial.moment_rate_harmonics(like.drive, like.window, like.harmonics)
