"""The nominal limits of the two kinds of card, after NI's USB-6366 and USB-6363."""

from mps_hardware.daq import DaqLimits

CARDS = {
    "simultaneous": DaqLimits(
        product="the simulated simultaneous card",
        simultaneous=True,
        timebase_hz=100e6,
        max_single_input_rate_hz=2e6,
        max_paired_input_rate_hz=2e6,
        max_output_rate_hz=100e6 / 30,
        input_ranges_v=(1.0, 2.0, 5.0, 10.0),
        output_range_v=10.0,
    ),
    "multiplexed": DaqLimits(
        product="a multiplexed card",
        simultaneous=False,
        timebase_hz=100e6,
        max_single_input_rate_hz=2e6,
        max_paired_input_rate_hz=500e3,
        max_output_rate_hz=100e6 / 35,
        input_ranges_v=(0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0),
        output_range_v=10.0,
    ),
}
