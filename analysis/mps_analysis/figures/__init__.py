"""Figures for reports and manuscripts. They need no screen, and never touch pyplot."""
