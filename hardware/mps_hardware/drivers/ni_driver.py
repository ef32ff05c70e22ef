"""NI cards. nidaqmx is imported only to reach one, so that planning needs neither it nor a card."""

from dataclasses import replace

from mps_hardware import ownership
from mps_hardware.cards import CARDS
from mps_hardware.daq import CardCheck, Daq, DaqLimits
from mps_hardware.rig import Rig


def nominal_limits(rig: Rig) -> DaqLimits:
    """The slower kind, so that a plan holds on either."""
    return replace(CARDS["multiplexed"], timebase_hz=rig.daq.timebase_hz)


def check(rig: Rig) -> CardCheck:
    from mps_hardware.drivers import ni_checks

    ni_checks.require_card(rig.daq)
    limits = connect(rig).limits()
    found = f"{rig.daq.device} is a {limits.identity}."
    with ownership.own(rig):
        return CardCheck(
            limits, found, ni_checks.channel_faults(rig.daq) or ni_checks.resource_faults(rig.daq)
        )


def connect(rig: Rig) -> Daq:
    from mps_hardware.drivers.ni import NiDaq

    return NiDaq(rig.daq)
