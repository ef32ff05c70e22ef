"""Tests of a bench that a lab runs on its first day."""
