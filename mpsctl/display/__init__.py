"""Sections, tables, plots and number formats. Nothing here knows what they show."""
