"""The signals of a study as a set: how they group and differ, and what is amiss before any fit."""
