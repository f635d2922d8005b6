"""Simulations that measure the package. Run ``python -m ax_convex.benchmark --help``."""
