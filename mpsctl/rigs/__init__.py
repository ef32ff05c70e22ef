"""Loading, calibrating and checking rigs, and the vials of the simulated one."""
