"""Our run and fit files: writing them safely, reading them, and reducing bursts to harmonics."""
