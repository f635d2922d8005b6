"""The theory of Simchowitz et al. (2018) as a planning tool.

Every function takes a guessed curve (a vectorised function of x) or a fitted ``Curve``.
For a guessed curve, ``bounds`` defaults to (0, 1) and ``shape`` to ``"convex"``; a
``Curve`` brings its own. Lengths and positions are in the units of x. Complexities
have no unit: they are those of the curve rescaled to [0, 1].
"""

from ax_convex.theory.complexity import sample_complexity
from ax_convex.theory.moduli import (
    average_complexity,
    local_modulus,
    maximum_complexity,
    t_left,
    t_right,
)
from ax_convex.theory.packing import oracle_allocation, packing
from ax_convex.theory.planning import plan_trials

__all__ = [
    "average_complexity",
    "local_modulus",
    "maximum_complexity",
    "oracle_allocation",
    "packing",
    "plan_trials",
    "sample_complexity",
    "t_left",
    "t_right",
]
