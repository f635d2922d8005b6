"""Ax ``Analysis`` cards for ``client.compute_analyses([...])``, and the curve as a figure."""

from ax_convex.analysis.cards import ConvexHealthcheck, CurvePlot, DiagnosticPlot, ErrorBoundPlot
from ax_convex.analysis.curve_figure import plot_curve
from ax_convex.analysis.diagnostics import plot_diagnostics

__all__ = [
    "ConvexHealthcheck",
    "CurvePlot",
    "DiagnosticPlot",
    "ErrorBoundPlot",
    "plot_curve",
    "plot_diagnostics",
]
