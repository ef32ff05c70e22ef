"""Volts, clocks and wires: rig description, limits, DAQs and instruments. Use it through `mpsctl`."""

__all__: list[str] = []
