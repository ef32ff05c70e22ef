"""A rig made of arithmetic, behind the same DAQ interface as the real one."""
