"""Ax ``Analysis`` cards for ``client.compute_analyses([...])``, and the curve as a figure."""

from ax_convex.analysis.cards import ConvexHealthcheck, CurvePlot, ErrorBoundPlot
from ax_convex.analysis.curve_figure import plot_curve

__all__ = ["ConvexHealthcheck", "CurvePlot", "ErrorBoundPlot", "plot_curve"]
