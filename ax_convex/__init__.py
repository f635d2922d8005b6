"""Adaptive sampling of a convex or concave response, with credible and certified bands, for Ax.

The names in ``__all__``, and those in ``ax_convex.analysis`` and ``ax_convex.theory``,
are the public interface. Importing this package lets Ax save and load its classes.
"""

from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import fit_convex, fit_curves
from ax_convex.curve.regressor import ShapeRegressor
from ax_convex.data.inputs import ConvexWarning
from ax_convex.integration import storage as _storage
from ax_convex.integration.access import get_curve, get_curves, get_optimum
from ax_convex.integration.attach import attach_observations
from ax_convex.integration.model import ConvexModel
from ax_convex.integration.node import ConvexNode, convex_strategy
from ax_convex.integration.stopping import ToleranceCriterion, ToleranceStoppingStrategy
from ax_convex.loop.learn import learn_curve
from ax_convex.sampling.sampler import SecantSampler

__all__ = [
    "ConvexModel",
    "ConvexNode",
    "ConvexWarning",
    "Curve",
    "SecantSampler",
    "ShapeRegressor",
    "ToleranceCriterion",
    "ToleranceStoppingStrategy",
    "attach_observations",
    "convex_strategy",
    "fit_convex",
    "fit_curves",
    "get_curve",
    "get_curves",
    "get_optimum",
    "learn_curve",
]

_storage.register()
