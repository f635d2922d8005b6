"""Every prior of the model. ``docs/method.md`` says how they fit together.

x is on [0, 1], and y is in units of the curve's rough range. Each continuous parameter is a
function of a standard normal *coordinate* z, which is what the sampler moves:

- ``Normal(mean, sd)`` is ``mean + sd * z``;
- a *heavy-tailed* one is ``mean + sd * (z + HEAVY_TAIL * z**3)``;
- a *peaked* one is ``mean + sd * z * |z|``, which is mostly near its mean and at times far off.

``FITTED`` is written by ``python -m ax_convex.benchmark priors``. The rest is set by judgement.
"""

from __future__ import annotations

from typing import NamedTuple


class Normal(NamedTuple):
    mean: float
    sd: float


class Prior(NamedTuple):
    """The part that depends on the family of shapes.

    Attributes:
        kinds: The chance of each kind of atom, in the order of ``atoms.KINDS``.
        bend_width, step_width: The log width of a bend or a decay, and of a step or a well.
        weight: The log SD of an atom's weight. It is heavy-tailed.
        noise: The log SD of one evaluation. It is heavy-tailed.
        noise_by_x, noise_by_height: The log of the factor by which that SD grows from the lower
            bound to the upper, and from the curve's bottom to its top. Both are peaked. The second
            is multiplied by log2 of the curve's range over its interquartile range.
    """

    kinds: tuple[float, ...]
    bend_width: Normal
    step_width: Normal
    weight: Normal
    noise: Normal
    noise_by_x: Normal
    noise_by_height: Normal


FITTED = {
    "convex": Prior(
        kinds=(0.035, 0.016, 0.191, 0.228, 0.104, 0.159, 0.173, 0.008, 0.008, 0.077),
        bend_width=Normal(mean=-1.47, sd=0.72),
        step_width=Normal(mean=-1.97, sd=0.9),
        weight=Normal(mean=-0.22, sd=0.4),
        noise=Normal(mean=-4.39, sd=1.47),
        noise_by_x=Normal(mean=0.0, sd=0.14),
        noise_by_height=Normal(mean=0.0, sd=0.4),
    ),
    "valley": Prior(
        kinds=(0.039, 0.101, 0.02, 0.032, 0.036, 0.032, 0.028, 0.226, 0.373, 0.112),
        bend_width=Normal(mean=-1.59, sd=0.76),
        step_width=Normal(mean=-2.1, sd=0.91),
        weight=Normal(mean=-0.33, sd=0.35),
        noise=Normal(mean=-3.96, sd=0.78),
        noise_by_x=Normal(mean=0.0, sd=0.5),
        noise_by_height=Normal(mean=0.0, sd=0.57),
    ),
    "sigmoid": Prior(
        kinds=(0.059, 0.064, 0.013, 0.065, 0.061, 0.061, 0.062, 0.274, 0.271, 0.07),
        bend_width=Normal(mean=-1.71, sd=0.81),
        step_width=Normal(mean=-1.96, sd=0.86),
        weight=Normal(mean=-0.24, sd=0.4),
        noise=Normal(mean=-3.6, sd=0.97),
        noise_by_x=Normal(mean=0.0, sd=0.48),
        noise_by_height=Normal(mean=0.0, sd=0.6),
    ),
    "auto": Prior(
        kinds=(0.079, 0.074, 0.036, 0.07, 0.064, 0.108, 0.06, 0.184, 0.205, 0.12),
        bend_width=Normal(mean=-1.54, sd=0.74),
        step_width=Normal(mean=-1.91, sd=0.87),
        weight=Normal(mean=-0.28, sd=0.38),
        noise=Normal(mean=-4.05, sd=0.97),
        noise_by_x=Normal(mean=0.0, sd=0.52),
        noise_by_height=Normal(mean=0.0, sd=0.58),
    ),
}

HEAVY_TAIL = 0.1

# The curve.
LEVEL_SD = 1.0
"""The SD of the curve's value at the x where the results have their median."""
FIRST_ATOM_ODDS = 30.0
"""The prior odds of one atom against none."""
MORE_ATOM_ODDS = {"convex": 1.5, "valley": 1.25, "sigmoid": 1.1, "auto": 1.25}
"""The odds of k + 1 atoms against k are this times ``ATOM_DECLINE**k``."""
ATOM_DECLINE = 0.96
CONVEX_FAINTNESS = 1.2
"""A convex curve that spans decades has features at each of those scales. So if the coordinate z of
an atom's size is negative, the log SD of its weight falls by this times -z, for each halving after
the first that takes the curve's range down to its interquartile range."""
DESIGN_AXIS_CHANCE = 0.6
"""The chance that an atom lies along the axis on which the design is even, and not along x."""
STEP_MARGIN = 0.1
"""The centre of a step or a well is uniform over the bounds, widened by this on each side."""
VEE_SD = 1.2
"""The SD of the log of the ratio of a vee's two slopes."""
POLE = Normal(-3.5, 2.5)
"""The log distance from an end to the pole of a power. It is heavy-tailed."""
EXPONENTS = (-1.5, 0.9)
"""A power's exponent is uniform between these."""
EXPONENT_OF_X = (-0.5, 0.2)
"""The centre and the scale of the logistic law of the exponent, for a power of x that flattens."""
DECADE = (5.0, 10.0)
"""The log-scale prior phases in as the ratio of the bounds grows from the first to the second."""
POWER_OF_X_ODDS = (0.5, 0.02)
"""The odds of a power of x itself against all others, if x is positive and grows by factors: of
one that flattens, and of one that grows faster than x, as a running time does."""
STEEPEST_POWER_OF_X = 3.5
"""The exponent of the second kind is uniform from 1 to this."""
GROWTH_OVER_DECADES = 0.01
"""The factor then on the atoms that grow as fast as x. Such a curve more often flattens."""
TURN_OVER_DECADES = 0.005
"""The factor then on a convex curve that is not monotone, within the bounds or past them."""
LOGIT_RANGE = 8.0
"""The rough range of a chance on the logit scale."""
PSYCHOMETRIC = FITTED["sigmoid"]._replace(
    kinds=(0.7, 0.0, 0.0, 0.0, 0.1, 0.1, 0.0, 0.05, 0.05, 0.0),
    bend_width=Normal(-1.2, 0.4),
    step_width=Normal(-1.2, 0.4),
)
PSYCHOMETRIC_ATOM_ODDS = 0.7
"""In place of those under ``guess`` or ``lapse``. The curve then runs from one limit to the other,
so its logit has no plateaus, and is most often close to a line. Sharper atoms would read a lucky
run of answers as a cliff, and make a threshold's interval too short."""

# The factor by which the prior is multiplied for a curve of each shape, by the family stated. A
# peak is turned over to be a valley first, and a concave curve to be a convex one. A factor scales
# the mass that the atoms give a shape. A slight wiggle makes a convex curve a valley or a sigmoid,
# so those need small factors. "other" takes a real hump, which the convex atoms already make rare:
# with a small factor too, a hump that several rows show would be put down to noise. With a larger
# one, a lone outlier would too often be read as a hump.
SHAPE_FACTORS = {
    "convex": {"concave": 0.3, "sigmoid": 0.005, "valley": 0.005, "peak": 0.15, "other": 0.05},
    "valley": {"concave": 0.05, "peak": 0.05, "other": 0.02},
    "sigmoid": {"convex": 0.05, "concave": 0.05, "valley": 0.05, "peak": 0.05, "other": 0.02},
    "auto": {"valley": 0.5, "peak": 0.5, "other": 0.015},
}
EITHER_SIGN_FACTOR = 0.6
"""A further factor for each atom, if a curve that is stated to be convex bends both ways. Its atoms
may then have either sign, so there are about twice as many ways to add one. Without this, such a
curve would take many more atoms than a convex one, and a chain would seldom find its way back."""
MONOTONE_FACTORS = {"valley": 0.15, "auto": 0.3}
"""A further factor on a monotone curve. A sum of a few atoms is mostly monotone, but whoever
measures a valley, or seeks an optimum, has usually put the bounds on either side of its turn."""
WRONG_KNOWLEDGE_FACTOR = 0.002
"""The factor on a curve that breaks ``monotone`` or ``y_range``, or misses a known point."""
SHAPE_POWER_IF_RARE = 0.4
"""The power to which those factors are raised if rare results count in the curve. Ordinary results
pin g down, so a full factor would pull the rare chance toward what most easily keeps the shape,
though its simple family seldom gives the true shape exactly."""

KNOWN_WEIGHT, FIRST_KNOWN_SD, KNOWN_SD_IF_DISCRETE = 100.0, 0.05, 0.005
"""The chains read a known point as the mean of so many of the quietest results, and each draw is
then moved onto it. The SDs are for before the noise is known, and for answers and counts."""
KNOWN_SLACK_IF_RARE = 0.15
"""Its SD grows by this share of what rare results add there, since p has only a simple family."""

# The noise.
PILOT_TOP_ERROR = 0.22
"""Noise grows with the height of a pilot fit only until the results in its upper half have this
standard error, as a share of its range. More would explain away the very rise that it rests on."""
UNDERSTATED_ODDS = 0.002
"""The odds that there is more noise than was stated."""
LEAST_FREEDOM = 1.5
SEM_SPREAD = Normal(2.2, 1.5)
"""Results with SEMs differ in their variances as Student's t implies. This is the log of its
degrees of freedom, above the least. It is heavy-tailed."""
LEAST_SEM_FREEDOM = 0.5
SEM_FREEDOM = Normal(1.5, 1.3)
"""The log of the degrees of freedom behind a SEM, above the least."""
SEM_BIAS, MOST_SEM_BIAS = 0.15, 4.0
"""All squared SEMs may be off by one factor, whose log is the first times the cube of a coordinate.
It is at most the second. Results that lie closer to a curve than that may share their error."""
DISPERSION = Normal(-4.0, 2.5)
"""The log of one over the size of the negative binomial law of a count."""

# Results that are not ordinary.


class Chance(NamedTuple):
    """The prior of a chance that depends on x. See ``chance.py``.

    Attributes:
        has_base, has_hazard: The chances that the base, and each hazard, are present. With no base,
            the first hazard always is.
        base, trend_sd: The logit of the base's chance half-way, and the SD of its change.
        is_hard: The chance that a hazard's edge is a step.
        always_strikes: The chance that a hazard's height is 1. Otherwise that is uniform.
    """

    has_base: float
    has_hazard: float
    base: Normal
    trend_sd: float
    is_hard: float
    always_strikes: float


RARE_CHANCE = Chance(0.55, 0.12, Normal(-2.5, 1.5), 3.5, 0.4, 0.65)
FAILURE_CHANCE = Chance(0.45, 0.15, Normal(-2.0, 1.5), 0.0, 0.8, 0.9)
"""Runs mostly fail at random, or else always past a sharp limit, as of memory or of stability."""
CHANCE_ALONG_DESIGN = 0.3
SOFT_HAZARDS = (0.025, 0.3)
"""The scale in x of a logistic edge is log-uniform between these."""
BASE_BEND = 1.3
"""The SD of the quadratic term of the base's logit, over that of the linear one."""
WINDOW_CHANCE = 0.15
"""The chance that a hazard is a window, and not an edge."""
WINDOW_REACH = Normal(-3.0, 1.2)
"""The log of half a window's width."""
RARE_KIND_ODDS = 0.02
"""The odds that there is a rare kind, before it is required to have enough results."""
LEAST_RARE, LEAST_TIED = 2, 4
"""One of a kind is a slip. A few equal values are more often the ends of a curve at its floor."""
CONSTANT_CHANCE, TIED_CHANCE = 0.5, 0.15
"""The chance that rare results scatter about a constant, and do not follow the ordinary curve; and
the part of that in which they are all equal, as zeros are."""
RARE_SHIFT = (0.03, 3.0)
"""The rare result where the ordinary one is 0 is a * sinh(b * z), so its size spans decades."""
RARE_SLOPE = 1.2
"""Over the curve's range, that shift changes by a share of itself that is sinh(this * z)."""
RARE_SPREAD = Normal(0.7, 1.5)
"""The log of the rare results' own SD over the ordinary one. It is heavy-tailed."""
LEAST_CONSTANT_SPREAD = 0.3
"""Of that ratio, for results that scatter about a constant. A quieter stretch is a plateau of the
curve. Those that follow the curve have a least ratio of 1."""
SLIP_ODDS = (0.1, 20.0)
"""Each of n results is the slip with odds of a / (b + n)."""

# Groups. Each trait is Student's t across the groups, with a mean and a scale that are learnt.


class Trait(NamedTuple):
    """The priors of a trait's mean and of the log of its scale, and its degrees of freedom."""

    mean: Normal
    log_scale: Normal
    freedom: float = 4.0


GROUP_TRAITS = {
    # The coordinates of the noise. ``noise_moves.py`` takes their means as standard normal.
    "noise": Trait(Normal(0.0, 1.0), Normal(-1.6, 0.6)),
    "noise_by_x": Trait(Normal(0.0, 1.0), Normal(-1.2, 0.3)),
    "noise_by_height": Trait(Normal(0.0, 1.0), Normal(-1.2, 0.3)),
    # These are all but Gaussian. SEMs that are all equal would carry a heavy tail off to infinity.
    "sem_spread": Trait(Normal(0.0, 1.0), Normal(-1.0, 0.2), freedom=1000.0),
    "sem_freedom": Trait(Normal(0.0, 1.0), Normal(-1.0, 0.2), freedom=1000.0),
    "sem_bias": Trait(Normal(0.0, 1.0), Normal(-1.0, 0.2), freedom=1000.0),
    # Along the design's axis: the shift, and the log of the stretch.
    "shift": Trait(Normal(0.0, 0.03), Normal(-3.5, 1.2)),
    "stretch": Trait(Normal(0.0, 0.05), Normal(-2.8, 1.0)),
    # The log size of a group's own atoms, against those of a single curve.
    "own_size": Trait(Normal(-2.2, 0.7), Normal(-0.7, 0.4)),
    "rare_odds": Trait(Normal(0.0, 1e-3), Normal(-0.8, 0.8)),
    "level": Trait(Normal(0.0, 0.5), Normal(-2.8, 1.5)),
    "height": Trait(Normal(1.0, 0.2), Normal(-2.0, 1.0)),
}
"""In the order of ``records.py``."""
CONVEX_GROUP_TRAITS = GROUP_TRAITS | {
    "shift": Trait(Normal(0.0, 0.03), Normal(-4.5, 0.2), freedom=30.0),
    "stretch": Trait(Normal(0.0, 0.05), Normal(-2.0, 1.0), freedom=6.0),
    "own_size": Trait(Normal(-0.5, 0.8), Normal(-0.7, 0.4)),
}
"""An S-curve or a valley has a place, which groups often shift. Convex groups more often differ in
their rate or their form. If they could shift freely, unrelated ones would pass for parts of one
long curve. Their own atoms are nearly as large as a single curve's, since one group may be steep
at an end that it has not measured."""
PIVOT_SD = 0.5
"""The SD of the x about which groups are stretched, and of the y about which they are scaled."""
OWN_ATOM_ODDS = (0.7, 0.65)
CONVEX_OWN_ATOM_ODDS = (1.5, 1.3)
"""The odds of one atom of a group's own against none, and of k + 1 against k."""
GROUP_RANGE = 4.0
"""Past this range, the prior of a group's curve falls as the fourth power. An atom spans about 1
within the frame, but a group may read the shared curve past it, where it can be far steeper."""

# Blocks.
BLOCKS_DIFFER = 0.5
"""The chance that they differ at all."""
BLOCK_LEVEL, BLOCK_SCALE = Normal(-3.2, 1.6), Normal(-3.2, 1.2)
"""If so, the log SDs of their levels and of their scales."""
BLOCK_PIVOT_SD = 1.5
"""The SD of the y about which they are scaled."""
CONTROL_SD, CONTROL_NOISE_SD = 10.0, 0.3
"""Of a status quo beside the curves: its value, and its noise's coordinate about theirs."""

# Past the bounds.
DRIFT_SD = 0.18
"""Of the power of the distance by which a curve's slope leaves that of its atoms. It is peaked."""
LEVELS_OFF_OVER_DECADES = 0.8
"""If x grows by factors, the chance that a falling convex curve levels off before its limit."""
REMAINING_FALL, LEVELLING_PRECISION = 0.6, 50.0
"""If none is stated, that limit is this share of the fall so far, below the curve's end. The share
doubles where the relative precision of the further fall is the second, so precise data overrule it.
"""
