"""What the data's positions decide: the design's axis, the nodes, and the odds of powers of x."""

from __future__ import annotations

from math import log

import numpy as np

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.posterior import priors, records
from ax_convex.posterior.atoms import GROWING, NEAREST_POLE
from ax_convex.posterior.evaluation import design_positions, in_bounds, in_frame
from ax_convex.posterior.records import Record, new_record
from ax_convex.posterior.shapes import has_family, shape_prior
from ax_convex.posterior.units import Frame

_NEAR_AN_END = np.array([1e-7, 1e-5, 3e-4, 2e-3, 8e-3])
_GRID = np.concatenate([np.linspace(0, 1, records.GRID_STEPS + 1), _NEAR_AN_END, 1 - _NEAR_AN_END])
_OUTWARD = np.linspace(0, 1, 12)[1:]  # from the frame to a bound, in the log of the distance
_CLOSEST_NODES = 1e-11


def fills_a_decade(position: Floats, span: float) -> float:
    """A weight from 0 to 1 as the upper bound goes from 5 to 10 times x's lower quartile.

    It is 0 unless x is positive. The lower bound would not do in place of the quartile, since
    points that are scattered uniformly from 0 have one near 0 by chance.

    Args:
        span: See ``Domain.span``.
    """
    span = min(span, 1 / NEAREST_POLE)  # the ratio of two finite bounds can overflow
    filled = span / (1 + (span - 1) * np.quantile(np.union1d(position, [0.0, 1.0]), 0.25))
    return float(np.interp(log(filled), np.log(priors.DECADE), [0, 1]))


def record_without_data(options: Options, frame: Frame, position: Floats) -> Record:
    """A model's record with its prior, its axis and its nodes, for points at these positions."""
    record = new_record(records.MODEL)
    record.fixed_terms, record.floor, record.ceiling = 1, -np.inf, np.inf
    record.height_halvings, record.clipped_at[:], span = 1, (-np.inf, np.inf), frame.span
    decade = max(fills_a_decade(frame.design, span), _grows_by_factors(frame.design, span))
    _set_prior(record, options, decade)
    _set_axis(record, frame)
    record.axis.warps_affinely = options.form.convex
    _set_nodes(record, in_frame(record, position))
    return record


def _set_prior(record: Record, options: Options, decade: float) -> None:
    form = options.form
    on_the_logit = options.is_psychometric and not options.known_points
    prior = priors.PSYCHOMETRIC if on_the_logit else priors.FITTED[form.family]
    for name in prior._fields[1:]:
        record.prior[name] = getattr(prior, name)
    powers_of_x = 2 * decade * np.array(priors.POWER_OF_X_ODDS)
    chances = np.vstack([np.column_stack([prior.kinds, prior.kinds]), powers_of_x])
    for flipped, growing in GROWING.items():
        chances[growing, int(flipped)] *= priors.GROWTH_OVER_DECADES**decade
    record.prior.cumulative_kinds[:] = np.cumsum(chances) / chances.sum()
    record.prior.first_atom, record.prior.rare_odds = priors.FIRST_ATOM_ODDS, priors.RARE_KIND_ODDS
    record.prior.more_atoms = priors.MORE_ATOM_ODDS[form.family]
    if on_the_logit:
        record.prior.more_atoms = priors.PSYCHOMETRIC_ATOM_ODDS
    record.prior.faintness = priors.CONVEX_FAINTNESS if form.convex else 0.0
    record.log_factors[:], record.log_factors_per_atom[:], record.obeys[:] = shape_prior(form)
    record.decade = decade
    turns = ~has_family(np.arange(len(record.obeys)), "sigmoid")
    record.log_factors[turns] += log(priors.TURN_OVER_DECADES) * decade * form.convex


def _grows_by_factors(position: Floats, span: float) -> float:
    """A weight from 0 to 1, which is 1 if the design is far more even in log x than in x."""
    x = 1 + (min(span, 1 / NEAREST_POLE) - 1) * np.union1d(position, [0.0, 1.0])
    if span < 2 or len(x) < 4:
        return 0.0
    in_x, in_log_x = (gaps.std() / gaps.mean() for gaps in (np.diff(x), np.diff(np.log(x))))
    return float(np.interp(in_log_x / (in_x + 1e-3), [0.3, 0.6], [1, 0]))


def _set_axis(record: Record, frame: Frame) -> None:
    """Choose the logarithmic axis on which the design's median lies half-way."""
    middle = float(np.median(np.union1d(frame.design, [0.0, 1.0])))
    near, span = min(middle, 1 - middle), frame.span
    record.axis.start, record.axis.width = frame.start, frame.width
    record.axis.pole_is_upper = middle > 0.5
    record.axis.pole = max(near**2 / max(1 - 2 * near, 1e-6), NEAREST_POLE)
    record.axis.length = np.log1p(1 / record.axis.pole)
    record.axis.anchor = frame.anchor
    record.axis.design_anchor = design_positions(record, record.axis.anchor)
    record.axis.zero = 1 / (min(span, 1 / NEAREST_POLE) - 1) if span > 1 else 1.0


def _set_nodes(record: Record, position: Floats) -> None:
    """The points, followed by the grid on which shapes are checked."""
    along = along_the_design(record, np.arange(1, 16, 1) / 16)
    others = in_frame(record, np.append(along, past_the_frame(record, _OUTWARD)))
    nodes = np.concatenate([position, _GRID, others])
    order = np.argsort(nodes, kind="stable")
    order = order[np.append(True, np.diff(nodes[order]) > _CLOSEST_NODES)]
    record.points, record.nodes, record.checked = len(position), len(nodes), len(order)
    record.position[: len(nodes)], record.check_order[: len(order)] = nodes, order
    record.design_position[: len(nodes)] = design_positions(record, nodes)


def along_the_design(record: Record, shares: Floats) -> Floats:
    """The positions that lie these shares of the way along the design's axis, from its pole."""
    distance = record.axis.pole * np.expm1(shares * record.axis.length)
    return in_bounds(record, np.clip(1 - distance if record.axis.pole_is_upper else distance, 0, 1))


def past_the_frame(record: Record, shares: Floats) -> Floats:
    """Positions from the frame out to each bound that lies beyond it, spaced by factors."""
    lower, upper = in_frame(record, np.array([0.0, 1.0]))
    below = -np.expm1(shares * np.log1p(-4 * lower)) / 4 if lower < -_CLOSEST_NODES else []
    above = 1 + np.expm1(shares * np.log(4 * upper - 3)) / 4 if upper > 1 + _CLOSEST_NODES else []
    return in_bounds(record, np.append(below, above))
