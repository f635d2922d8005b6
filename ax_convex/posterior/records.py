"""The records that the compiled code works on.

They have fixed sizes, so that the inner loop allocates nothing. Numba has no arrays of booleans
within a record, so those are bytes.

A *node* is a position at which atoms are evaluated: first the *points*, and then a grid on which
the shape is checked. A *row* is one result at a point, or in a large table several that are alike.
Known points come last, both among the points and among the rows.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Record: TypeAlias = Any

GRID_STEPS = 32
"""The even steps across the frame, with which the nodes after the points begin."""
MOST_TERMS = 21  # the fixed terms, and then the atoms
MOST_MEASURED, MOST_KNOWN = 150, 24
MOST_POINTS = MOST_MEASURED + MOST_KNOWN
MOST_NODES = MOST_POINTS + 84
MOST_ROWS = 5 * MOST_MEASURED + MOST_KNOWN  # ``rows.py`` keeps five sorts of result apart

# The columns of an atom. The first three are indices or flags, the next two are uniform on [0, 1],
# and the last two are standard normal coordinates.
KIND, FLIPPED, ON_DESIGN_AXIS, PLACE, REACH, WIDTH, SIZE = range(7)
ATOM_COLUMNS = SIZE + 1
# A curve's traits. The first six are the coordinates of its noise, of which counts use the first
# for their dispersion, and answers for their lapse rate. The next four are 0 unless it is a
# group's: how its axis is moved, the log size of its own atoms, and its log odds of a rare result.
# The last two weigh the fixed terms.
NOISE_SD, BY_X, BY_HEIGHT, SEM_SPREAD, SEM_FREEDOM, SEM_BIAS = range(6)
SHIFT, STRETCH, OWN_SIZE, RARE_ODDS, LEVEL, HEIGHT = range(6, 12)
NOISE_COORDINATES, TRAITS = SHIFT, HEIGHT + 1
# The coordinates of the rare kind: first those of its chance, as in ``chance.py``.
CHANCE_COORDINATES, RARE_COORDINATES = 15, 19
IS_CONSTANT, RARE_SHIFT, RARE_SLOPE, RARE_SPREAD = range(CHANCE_COORDINATES, RARE_COORDINATES)
BLOCK_COORDINATES = 4  # of the law of the blocks, as in ``block_moves.py``
OWN_SIZES = np.linspace(-8, 2, 11)  # at which the mass of a group's shape factor is tabulated
# What is tallied for each row: the share of its results that are rare, whether it is left out, and
# its block's level and scale.
TALLIES = 4
GAUSSIAN, BINOMIAL, COUNTS = range(3)

_NORMAL = (np.float64, 2)
_BY_POINT, _BY_NODE = (np.float64, MOST_POINTS), (np.float64, MOST_NODES)
_BY_ROW = (np.float64, MOST_ROWS)


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


PRIOR = _record(
    cumulative_kinds=(np.float64, 22),  # each kind as it is, and then flipped
    first_atom=np.float64,
    more_atoms=np.float64,
    rare_odds=np.float64,
    faintness=np.float64,
    bend_width=_NORMAL,
    step_width=_NORMAL,
    weight=_NORMAL,
    noise=_NORMAL,
    noise_by_x=_NORMAL,
    noise_by_height=_NORMAL,
)
"""A ``priors.Prior``."""

AXIS = _record(
    start=np.float64,  # the frame, which the chains take as [0, 1], as a part of the bounds
    width=np.float64,
    pole=np.float64,  # the design is even in the log of the distance from this far past an end
    pole_is_upper=np.bool_,
    length=np.float64,  # of the range, in that log
    zero=np.float64,  # how far below the frame x is 0
    anchor=np.float64,  # the position at which every atom is 0, so that the level is the value
    design_anchor=np.float64,
    warps_affinely=np.bool_,  # whether groups shift and stretch x, and not the design's axis
)

MODEL = _record(
    prior=PRIOR,
    axis=AXIS,
    fixed_terms=np.int64,  # the level, and for a group the shared curve
    # Where the curve is evaluated.
    measured=np.int64,  # the points that are not known ones
    points=np.int64,
    nodes=np.int64,
    position=_BY_NODE,
    design_position=_BY_NODE,
    checked=np.int64,
    check_order=(np.int64, MOST_NODES),  # distinct nodes, from left to right
    # The rows. See ``rows.Results``.
    results=np.int64,  # the rows that are not known points
    rows=np.int64,
    all_results=np.int64,  # in all the rows of all the groups
    point=(np.int64, MOST_ROWS),
    blocks=np.int64,  # in all the groups
    block=(np.int64, MOST_ROWS),
    side=_BY_ROW,
    count=_BY_ROW,
    weight=_BY_ROW,  # the mean size of its results
    observed=_BY_ROW,
    own_variance=_BY_ROW,
    freedom=_BY_ROW,
    rounding=_BY_ROW,
    raw_scatter=_BY_ROW,  # the mean square of a row's results about their mean
    log_slip_odds=_BY_ROW,  # the prior odds that it is left out, times its density if so
    # What a pilot fit says of them.
    offset=_BY_ROW,  # of the curve at a row, from that at its point
    scatter=_BY_ROW,  # as above, once each result's own offset is taken out
    pilot_square=_BY_ROW,  # the squared residual, for one evaluation
    # The likelihood.
    likelihood=np.int64,
    precisions_given=np.bool_,  # as they are for the shared curve, by the groups' chains
    stated_variance=np.float64,  # 0 if the noise is not stated
    constant_noise=np.bool_,
    height=_BY_POINT,  # of a pilot fit, from 0 at its bottom to 1 at its top
    height_halvings=np.float64,  # if a curve spans decades, so may its noise and its atoms
    most_noise_rise=np.float64,  # in the SD, from that bottom to that top
    bottom=np.float64,
    top=np.float64,
    has_sems=np.bool_,
    tied_variance=np.float64,  # the least that a constant rare result has
    known_variance=np.float64,  # with which the chains read a known point
    clipped_at=(np.float64, 2),  # the limits at which some reading was clipped, or infinities
    typical=np.bool_,  # the curve is the ordinary result, and not the mean
    logit=np.bool_,
    centre=np.float64,  # a chance, its logit or a rate is centre + unit * curve
    unit=np.float64,
    chance_limits=(np.float64, 2),  # between which that logit is taken
    lapse=np.float64,  # the most by which the upper one may be lower
    # Answers and counts only: a Gaussian that is close to their likelihood, for proposals.
    working_mean=_BY_ROW,
    working_precision=_BY_ROW,
    # What the chain may do. Warm-up changes these.
    suspicion=_BY_ROW,  # the cumulative chances with which rows are proposed to be left out
    robust=np.bool_,  # results may differ in kind, and in their inflations
    allows_rare=np.bool_,
    aims_rare=np.bool_,  # see ``kind_moves._aim``
    aims_births=np.bool_,  # at the worst residual; see ``chain._aim_at_worst_residual``
    strict=np.bool_,  # no curve may leave what was stated
    limits_may_fail=np.bool_,
    floor=np.float64,
    ceiling=np.float64,
    decade=np.float64,  # from 0 to 1, how far x is positive and grows by factors
    log_factors=(np.float64, 64),  # by the sum of the flags in ``shapes.py``
    log_factors_per_atom=(np.float64, 64),
    log_mass=(np.float64, len(OWN_SIZES)),  # for a group, the prior mean of those factors
    obeys=(np.uint8, 64),
)
"""The data, the prior and the likelihood, in standard units."""

DRAW = _record(
    terms=np.int64,
    atoms=(np.float64, (MOST_TERMS, ATOM_COLUMNS)),  # the fixed terms' rows are unused
    weights=(np.float64, MOST_TERMS),
    traits=(np.float64, LEVEL),
    learns_noise=np.bool_,  # False while a stated noise is all that there is
    has_rare=np.bool_,
    rare=(np.float64, RARE_COORDINATES),
    blocks=(np.float64, BLOCK_COORDINATES),
    misses_known=np.bool_,  # it leaves out a known point
    flags=np.int64,  # the shapes that the curve has at the nodes
    beyond_limits=np.bool_,
    merit=np.float64,  # roughly, the log of the posterior mass near this draw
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
    rare=_BY_ROW,  # how many of the row's results are rare
    rare_count=np.float64,
    left_out=(np.uint8, MOST_ROWS),
    reading=_BY_ROW,  # the mean of its ordinary results, imputed if they are clipped
    scatter=_BY_ROW,
    inflation=_BY_ROW,
    variance=_BY_ROW,  # of one ordinary result, before its inflation
    block_level=_BY_ROW,
    block_scale=_BY_ROW,
    target=_BY_POINT,  # for the sum of the atoms
    precision=_BY_POINT,
    # The curve.
    columns=(np.float64, (MOST_TERMS + 1, MOST_NODES)),  # the last row holds a proposal
    curve=_BY_NODE,  # the sum of the atoms
    chance=_BY_NODE,  # of a rare result
    warped=_BY_NODE,  # where a group reads the shared curve
    log_factor=np.float64,  # of its shape
    excess=np.float64,  # its log likelihood, less the Gaussian part
    # Work space of ``kind_moves.py``.
    ordinary=_BY_ROW,  # the value of g, in the row's block
    log_ordinary=_BY_ROW,  # the log density of one result
    log_rare=_BY_ROW,
    log_sems=np.float64,  # the log likelihood of all the SEMs, if every result is ordinary
    log_widened=_BY_ROW,  # what a row's SEM adds to that if it is rare
    evidence=np.float64,  # the log likelihood, summed over the results' kinds
    rare_share=_BY_ROW,
    slip_share=_BY_ROW,
    saved=DRAW,
    proposed_evidence=np.float64,
    proposed_rare=_BY_ROW,
    proposed_count=np.float64,
    proposed_slip=np.int64,
    # That of ``shared_moves.py``.
    proposed_factor=np.float64,
    proposed_excess=np.float64,
    # Work space of the moves of the atoms.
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
    shown=_BY_NODE,  # the curve whose shape is judged
    work=(np.float64, (2, MOST_NODES)),
    probes=(np.float64, 4),
    smooth=_BY_POINT,
)
"""All that one chain holds."""


def new_record(dtype: np.dtype[np.void]) -> Record:
    return np.zeros(1, dtype).view(np.recarray)[0]
