"""Each plot, defined once as plain data. The report, the window and scripts all draw these."""
