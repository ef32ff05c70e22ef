"""Holding the rig file's [daq] table against the card. Nothing here writes to an output."""

from collections.abc import Callable
from typing import Any

from nidaqmx.constants import TaskMode
from nidaqmx.system import Device, System
from nidaqmx.system.watchdog import WatchdogTask

from mps_hardware.drivers.ni import TERMINALS
from mps_hardware.drivers.ni_errors import as_advice
from mps_hardware.drivers.ni_tasks import Tasks
from mps_hardware.errors import RigFault
from mps_hardware.rig import DaqSection


def require_card(section: DaqSection) -> None:
    """Raise RigFault if the driver or the card is missing."""
    with as_advice(section.device):
        system = System.local()
        names = system.devices.device_names
        if section.device.lower() not in (name.lower() for name in names):
            found = (
                f"It knows {', '.join(names)}: set daq.device to one of them."
                if names
                else "It sees no card."
            )
            raise RigFault(
                f"NI-DAQmx has no card named {section.device}. {found} Check the card's USB cable and power."
            )


def channel_faults(section: DaqSection) -> list[str]:
    with as_advice(section.device):
        card = Device(section.device)
        offered = {
            "output": card.ao_physical_chans.channel_names,
            "signal_input": card.ai_physical_chans.channel_names,
            "current_input": card.ai_physical_chans.channel_names,
            "enable_line": card.do_lines.channel_names,
        }
    faults = []
    for key, channels in offered.items():
        wanted, names = getattr(section, key), [channel.partition("/")[2] for channel in channels]
        if wanted and wanted.lower() not in names:
            faults.append(f"daq.{key} is {wanted!r}, but {section.device} has {', '.join(names) or 'none'}.")
    return faults


def resource_faults(section: DaqSection) -> list[str]:
    """Reserve what a burst needs, and let go of it again."""
    device = section.device

    def reserve_output(tasks: Tasks) -> None:
        task = tasks.new()
        task.ao_channels.add_ao_voltage_chan(f"{device}/{section.output}", min_val=-1, max_val=1)
        task.control(TaskMode.TASK_RESERVE)

    def reserve_input(tasks: Tasks) -> None:
        task = tasks.new()
        for name in (section.signal_input, section.current_input):
            task.ai_channels.add_ai_voltage_chan(
                f"{device}/{name}", terminal_config=TERMINALS[section.terminals], min_val=-1, max_val=1
            )
        task.control(TaskMode.TASK_RESERVE)

    trials: list[Callable[[Tasks], Any]] = [reserve_output, reserve_input]
    if section.enable_line:
        trials.append(lambda tasks: tasks.new(WatchdogTask, device, timeout=section.watchdog_s))
    faults = []
    for trial in trials:
        tasks = Tasks()
        try:
            with as_advice(device):
                try:
                    trial(tasks)
                finally:
                    tasks.close()
        except RigFault as fault:
            faults.append(str(fault))
    return list(dict.fromkeys(faults))
