"""Real instruments. Only these modules import nidaqmx and pyvisa."""
