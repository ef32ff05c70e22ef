"""The arithmetic of sweeps, dilution series, time series and magnetisation loops."""
