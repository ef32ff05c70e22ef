"""The procedures that make calibration records. Each works on an open bench."""
