"""The records that the compiled code works on.

They have fixed sizes, so that the inner loop allocates nothing. Numba has no arrays of booleans
within a record, so those are bytes. A *node* is a position at which
atoms are evaluated: first the data's points, and then a grid on which the shape is checked.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any

MOST_TERMS = 21  # the fixed terms, and then the atoms
MOST_POINTS = 300
MOST_NODES = MOST_POINTS + 80

# The columns of an atom. The first three are indices or flags, the place is uniform on [0, 1],
# and the last two are standard normal coordinates.
KIND, FLIPPED, ON_DESIGN_AXIS, PLACE, WIDTH, SIZE = range(6)
ATOM_COLUMNS = 6
# A curve's traits. The first six are the coordinates of its noise, of which counts use the first
# for their dispersion. The next three are 0 unless it is a group's: how its axis is moved, and the
# log size of its own atoms. The last two are the weights of the fixed terms.
NOISE_SD, BY_X, BY_HEIGHT, TAILS, SEM_FREEDOM, SEM_BIAS = range(6)
SHIFT, STRETCH, OWN_SIZE, LEVEL, HEIGHT = range(6, 11)
NOISE_COORDINATES, TRAITS = SHIFT, HEIGHT + 1
# The likelihoods, and what a point may be.
GAUSSIAN, BINOMIAL, COUNTS = range(3)
MEASURED, KNOWN, CLIPPED_HIGH, CLIPPED_LOW, NOT_FINITE = range(5)

_NORMAL = (np.float64, 2)
_BY_POINT, _BY_NODE = (np.float64, MOST_POINTS), (np.float64, MOST_NODES)


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


PRIOR = _record(
    cumulative_kinds=(np.float64, 22),  # each kind as it is, and then flipped
    first_atom=np.float64,
    more_atoms=np.float64,
    faintness=np.float64,
    bend_width=_NORMAL,
    step_width=_NORMAL,
    weight=_NORMAL,
    noise=_NORMAL,
    noise_by_x=_NORMAL,
    noise_by_height=_NORMAL,
    tails=_NORMAL,
)
"""A ``priors.Prior``."""

AXIS = _record(
    pole=np.float64,  # the design is even in the log of the distance from this far past an end
    pole_is_upper=np.bool_,
    length=np.float64,  # of the range, in that log
    zero=np.float64,  # how far below the lower bound x is 0
    anchor=np.float64,  # the position at which every atom is 0, so that the level is the value
    design_anchor=np.float64,
)

MODEL = _record(
    prior=PRIOR,
    axis=AXIS,
    fixed_terms=np.int64,  # the level, and for a group the shared curve
    # Where the curve is evaluated.
    points=np.int64,
    nodes=np.int64,
    position=_BY_NODE,
    design_position=_BY_NODE,
    checked=np.int64,
    check_order=(np.int64, MOST_NODES),  # distinct nodes, from left to right
    # The data. See ``points.Points``.
    role=(np.int64, MOST_POINTS),
    observed=_BY_POINT,
    count=_BY_POINT,
    squares=_BY_POINT,
    freedom=_BY_POINT,
    rounding=_BY_POINT,
    sems=_BY_POINT,
    sem_squares=_BY_POINT,
    failure=_BY_POINT,
    # The likelihood.
    likelihood=np.int64,
    precisions_given=np.bool_,  # as they are for the shared curve, by the groups' chains
    stated_variance=np.float64,  # 0 if the noise is not stated
    constant_noise=np.bool_,
    height=_BY_POINT,  # of a pilot fit, from 0 at its bottom to 1 at its top
    height_halvings=np.float64,  # if a curve spans decades, so may its noise and its atoms
    bottom=np.float64,
    top=np.float64,
    worst=np.float64,  # the worst ordinary result
    bad_side=np.float64,  # 1 if a failure is high, -1 if it is low, and 0 if it has no side
    logit=np.bool_,
    centre=np.float64,  # a chance, its logit or a rate is centre + unit * curve
    unit=np.float64,
    # Answers and counts only: a Gaussian that is close to their likelihood, for proposals.
    working_mean=_BY_POINT,
    working_precision=_BY_POINT,
    # What the chain may do. Warm-up changes these.
    suspicion=_BY_POINT,  # the cumulative chances with which points are proposed as outliers
    robust=np.bool_,  # the noise may have heavy tails and outliers
    aims_births=np.bool_,  # at the worst residual; see ``chain._aim_at_worst_residual``
    strict=np.bool_,  # no curve may leave what was stated
    limits_may_fail=np.bool_,
    floor=np.float64,
    ceiling=np.float64,
    turn_factor=np.float64,  # on a curve that is not monotone; it is within the next already
    log_factors=(np.float64, 64),  # by the sum of the flags in ``shapes.py``
    log_factors_per_atom=(np.float64, 64),
    obeys=(np.uint8, 64),
)
"""The data, the prior and the likelihood, in standard units."""

DRAW = _record(
    terms=np.int64,
    atoms=(np.float64, (MOST_TERMS, ATOM_COLUMNS)),  # the fixed terms' rows are unused
    weights=(np.float64, MOST_TERMS),
    traits=(np.float64, LEVEL),
    learns_noise=np.bool_,  # False while a stated noise is all that there is
    flags=np.int64,  # the shapes that the curve has at the nodes
    beyond_limits=np.bool_,
)
"""The parameters."""

STATE = _record(
    draw=DRAW,
    # The Gaussian prior of the traits. The level's mean moves with the height, and the shift's
    # with the stretch, by these slopes. For groups, ``hierarchy.py`` learns all of them.
    trait_mean=(np.float64, TRAITS),
    trait_sd=(np.float64, TRAITS),
    level_slope=np.float64,
    shift_slope=np.float64,
    # Latent variables, and what follows from them.
    outlier=(np.uint8, MOST_POINTS),
    doubted=(np.uint8, MOST_POINTS),
    target=_BY_POINT,  # the mean at each point, imputed if it is clipped
    squares=_BY_POINT,
    inflation=_BY_POINT,  # the random factor on the variance at each point
    precision=_BY_POINT,  # of that mean, if it is no outlier
    # The curve.
    columns=(np.float64, (MOST_TERMS + 1, MOST_NODES)),  # the last row holds a proposal
    curve=_BY_NODE,
    warped=_BY_NODE,  # where a group reads the shared curve
    log_factor=np.float64,  # of its shape
    excess=np.float64,  # its log likelihood, less the Gaussian part
    # Work space of ``regression.py``.
    root_precision=_BY_POINT,
    q=(np.float64, (MOST_TERMS + 1, MOST_POINTS + MOST_TERMS)),
    r=(np.float64, (MOST_TERMS, MOST_TERMS)),
    explained=(np.float64, MOST_TERMS),
    residual=(np.float64, MOST_POINTS + MOST_TERMS),
    whitened=(np.float64, MOST_TERMS),
    proposed_whitened=(np.float64, MOST_TERMS),
    proposed_weights=(np.float64, MOST_TERMS),
    proposed_atom=(np.float64, ATOM_COLUMNS),
    proposed_curve=_BY_NODE,
    chances=_BY_NODE,
    work=(np.float64, (2, MOST_NODES)),
    probes=(np.float64, 4),
    smooth=_BY_POINT,
)
"""All that one chain holds."""


def new_record(dtype: np.dtype[np.void]) -> Record:
    return np.zeros(1, dtype).view(np.recarray)[0]
