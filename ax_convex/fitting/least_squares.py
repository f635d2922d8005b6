"""Exact weighted least squares over convex functions.

The solver is support reduction (Groeneboom, Jongbloed and Wellner, 2008): it keeps a
set of kinks, fits a broken line with those kinks by one tridiagonal solve, adds kinks
where the residuals ask for them, and drops those that bend the wrong way. A step
costs O(m) for m distinct points.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.linalg import solve_banded
from scipy.sparse import diags_array

from ax_convex.data.forms import Form
from ax_convex.data.inputs import Floats, Indices, Mask
from ax_convex.data.knowledge import Knowledge
from ax_convex.data.piecewise import convex_minorant
from ax_convex.fitting.unimodal import unimodal_least_squares

# CVXPY's solvers lose accuracy on more knots than this.
_MOST_BOUNDED_KNOTS = 1000


def convex_least_squares(x: Floats, y: Floats, weight: Floats, direction: int = 0) -> Floats:
    """Minimise ``sum(weight * (y - f(x))**2)`` over convex f, and return f at each x.

    Args:
        x: Strictly increasing.
        direction: 1 or -1 if f must also rise or fall.
    """
    if direction > 0:
        return convex_least_squares(-x[::-1], y[::-1], weight[::-1], -1)[::-1]
    spread = np.ptp(y)
    if spread == 0:
        return y.copy()
    problem = _Problem(x, (y - y[0]) / spread, weight / weight.max(), falling=direction < 0)
    return y[0] + spread * problem.solve()


def least_squares(x: Floats, y: Floats, weight: Floats, form: Form) -> Floats:
    """Weighted least squares over the curves of any shape."""
    if form.convex:
        return convex_least_squares(x, y, weight, form.trend)
    return unimodal_least_squares(y, weight, form)


def kinks_of(x: Floats, fit: Floats) -> Indices:
    """The indices of the ends of a convex broken line, and of the points where it bends."""
    bends = secant_gaps(x, fit) > 1e-12 * np.ptp(fit) + 8 * np.spacing(np.abs(fit).max())
    return np.unique(np.concatenate([[0], np.flatnonzero(bends) + 1, [len(x) - 1]]))


def secant_gaps(x: Floats, y: Floats) -> Floats:
    """How far each inner point lies below the secant of its two neighbours."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return (1 - share) * (y[:-2] - y[1:-1]) + share * (y[2:] - y[1:-1])


def _normal_equations(
    x: Floats, y: Floats, weight: Floats, knots: Floats
) -> tuple[Floats, Floats, Floats]:
    """The diagonal, off-diagonal and right side for a broken line, flat past its last knot.

    The knots are among the x, and include the first.
    """
    starts = np.searchsorted(x, knots)
    sizes = np.diff(starts, append=len(x))
    right = (x - np.repeat(knots, sizes)) / np.repeat(np.append(np.diff(knots), np.inf), sizes)
    left = 1 - right
    of_left, of_right = weight * left, weight * right

    def total(at_left: Floats, at_right: Floats) -> Floats:
        sums = np.add.reduceat(at_left, starts)
        sums[1:] += np.add.reduceat(at_right, starts)[:-1]
        return sums

    beside = np.add.reduceat(of_left * right, starts)[:-1]
    return total(of_left * left, of_right * right), beside, total(of_left * y, of_right * y)


class _Problem:
    """Least squares on data of unit scale. A falling fit is flat past its last knot."""

    def __init__(self, x: Floats, y: Floats, weight: Floats, falling: bool) -> None:
        self.x, self.y, self.weight, self.falling = x, y, weight, falling

    def solve(self) -> Floats:
        knots = np.array([0] if self.falling else [0, len(self.x) - 1], dtype=np.intp)
        fit = self._broken_line(knots)
        while len(wanted := self._wanted_knots(knots, fit)):
            # Dropping all wrong bends at once nearly always helps, and is far quicker.
            new_knots, new_fit = self._drop_all(np.union1d(knots, wanted))
            if not self._improves(fit, new_fit):
                new_knots, new_fit = self._drop_singly(np.union1d(knots, wanted), fit)
                if not self._improves(fit, new_fit):
                    break
            knots, fit = new_knots, new_fit
        return fit

    def _improves(self, old: Floats, new: Floats) -> bool:
        step = new - old
        gain = np.sum(self.weight * step * (2 * self.y - old - new))
        return bool(gain > 0.1 * np.sum(self.weight * step**2) and np.abs(step).max() > 1e-14)

    def _broken_line(self, knots: Indices) -> Floats:
        diagonal, beside, target = _normal_equations(self.x, self.y, self.weight, self.x[knots])
        bands = np.array([np.append(0, beside), diagonal, np.append(beside, 0)])
        values = solve_banded((1, 1), bands, target, check_finite=False)
        return np.interp(self.x, self.x[knots], values)

    def _bends(self, knots: Indices, fit: Floats) -> Floats:
        """The rise in slope at each knot, and 1 at the knots that must stay."""
        slopes = np.diff(fit[knots]) / np.diff(self.x[knots])
        if self.falling:
            return np.append(1.0, np.diff(np.append(slopes, 0.0)))
        return np.concatenate([[1.0], np.diff(slopes), [1.0]])

    def _wanted_knots(self, knots: Indices, fit: Floats) -> Indices:
        """In each straight piece, the point where a kink would lower the loss fastest."""
        running = np.cumsum(self.weight * (self.y - fit))[:-1]
        pull = np.append(0, np.cumsum(running * np.diff(self.x)))
        pull -= np.interp(self.x, self.x[knots], pull[knots])  # zero there but for rounding
        piece = np.searchsorted(knots, np.arange(len(pull)), side="right") - 1
        best: Mask = (pull == np.maximum.reduceat(pull, knots)[piece]) & (pull > 0)
        return np.flatnonzero(best)

    def _drop_all(self, knots: Indices) -> tuple[Indices, Floats]:
        while True:
            fit = self._broken_line(knots)
            convex = self._bends(knots, fit) >= 0
            if convex.all():
                return knots, fit
            knots = knots[convex]

    def _drop_singly(self, knots: Indices, start: Floats) -> tuple[Indices, Floats]:
        """Walk from a convex fit toward the free one, dropping each kink as it flattens."""
        while True:
            fit = self._broken_line(knots)
            before, after = np.maximum(self._bends(knots, start), 0), self._bends(knots, fit)
            wrong = np.flatnonzero(after < 0)
            if not len(wrong):
                return knots, fit
            reach = before[wrong] / (before[wrong] - after[wrong])
            start = start + reach.min() * (fit - start)
            knots = np.delete(knots, wrong[reach.argmin()])


def bounded_least_squares(x: Floats, y: Floats, weight: Floats, knowledge: Knowledge) -> Floats:
    """``least_squares`` with f held within the limits at every x.

    Any known points must be among the x, with weights that pin the fit to them. If the limits
    bind on more than 1,000 points, kinks are allowed only at 1,000 of them, at the known
    points, and at those of the free fit.
    """
    fit = least_squares(x, y, weight, knowledge.form)
    if not knowledge.form.convex:
        return fit.clip(*knowledge.limits)
    slack = 1e-12 * np.abs(fit).max()
    if knowledge.floor - slack <= fit.min() and fit.max() <= knowledge.ceiling + slack:
        return fit.clip(*knowledge.limits)
    pinned = np.flatnonzero(np.isin(x, knowledge.position))
    spread = np.linspace(0, len(x) - 1, _MOST_BOUNDED_KNOTS).round().astype(int)
    knots = x[np.unique(np.concatenate([spread, kinks_of(x, fit), pinned]))]
    free = np.where(np.isin(x, knowledge.position), 0, weight)
    if len(knots) < 2 or not free.any():
        return fit.clip(*knowledge.limits)
    start, unit = y.min(), np.ptp(np.append(y, fit.clip(*knowledge.limits)))
    scaled = knowledge.scaled(start, unit)
    solution = _solve_bounded(x, (y - start) / unit, free / free.mean(), knots, scaled)
    values = (start + unit * solution).clip(*knowledge.limits)
    return convex_minorant(knots, values, knowledge.trend)(x)


def _solve_bounded(
    x: Floats, y: Floats, weight: Floats, knots: Floats, knowledge: Knowledge
) -> Floats:
    """The values at the knots, for data of unit scale."""
    import cvxpy  # slow to import, and seldom needed

    diagonal, beside, target = _normal_equations(x, y, weight, knots)
    gram = diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csc")
    values, slopes = cvxpy.Variable(len(knots)), cvxpy.Variable(len(knots) - 1)
    constraints = [cvxpy.diff(values) == cvxpy.multiply(np.diff(knots), slopes)]
    if len(knots) > 2:
        constraints.append(cvxpy.diff(slopes) >= 0)
    if knowledge.trend:
        constraints.append(knowledge.trend * slopes >= 0)
    if np.isfinite(knowledge.floor):
        constraints.append(values >= knowledge.floor)
    if np.isfinite(knowledge.ceiling):
        constraints.append(values <= knowledge.ceiling)
    if len(knowledge.position):
        constraints.append(values[np.searchsorted(knots, knowledge.position)] == knowledge.value)
    loss = cvxpy.quad_form(values, gram, assume_PSD=True) - 2 * target @ values
    problem = cvxpy.Problem(cvxpy.Minimize(loss), constraints)
    with warnings.catch_warnings(action="ignore"):  # short of this accuracy is still plenty
        try:
            problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        except cvxpy.SolverError:
            problem.solve(solver="OSQP")
    return np.asarray(values.value)
