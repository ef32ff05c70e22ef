"""Run files: writing them safely, reading them, and reducing their bursts to harmonics."""
