"""Approximate tests: lack of fit, odd values and scatter."""
