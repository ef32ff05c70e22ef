"""The acquisition sequence: empty chamber, sample, empty chamber, for each sample in turn."""
