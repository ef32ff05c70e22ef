"""Testing a fit by predicting what was left out of it."""
