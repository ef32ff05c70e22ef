"""From recorded samples to harmonics: a rig's bursts, a scope's traces and single periods."""
