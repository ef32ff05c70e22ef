"""A fitted tracer as a sensor: estimating viscosity and temperature, and forecasting how well that works."""
