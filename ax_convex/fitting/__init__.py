"""Least squares, the projection, and working estimates of the noise."""
