"""Estimates of the curve and of the noise. Nothing here carries a guarantee."""
