"""How a group may differ from the shared curve m, and the Gaussian algebra of that.

A group's curve is ``m(w(x)) + height * (m(w(x)) - pivot) + level + tilt + bends``. The map w
changes the scale of x. The bends are a short sine series, and a steeper start at either end. Given
m, w and the noise, the rest is linear with Gaussian coefficients, so it can be integrated out for
all the groups at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ax_convex.data.inputs import Floats, Mask
from ax_convex.posterior.groups.table import bent

LEVEL, HEIGHT, TILT, BEND, PIVOT, SCALING, NOISE, NOISE_TREND, NOISE_SPREAD = range(9)
"""What the groups share. All are logs of SDs, but the pivot and the trend."""

_WAVES = np.arange(1, 9)
_END_WIDTHS, _END_SIZES = np.array([0.015, 0.08]), np.array([3.0, 1.0])
_BEND_SIZES = np.concatenate([_WAVES**-1.75, _END_SIZES, _END_SIZES])
TERMS = BEND + len(_BEND_SIZES)
_UNLIKE = np.array([1.0, 1.0, 1.0, 0.4])  # the SDs of a group that is unlike the rest
# The centre and the scale of each prior, which is Student's t with 4 degrees of freedom.
_USUAL = np.array(
    [
        np.log(0.06),
        np.log(0.15),
        np.log(0.04),
        np.log(0.02),
        0,
        np.log(0.2),
        np.log(0.07),
        0,
        np.log(0.2),
    ]
)
_DOUBT = np.array([1.5, 1.1, 1.3, 1.0, 0.7, 1.2, 1.3, 0.5, 0.7])
_MOST = np.array([6, 0.5, 1, np.log(0.1), 10, 1, 3, 4, 0.5])
_LEAST = np.array([-9, -9, -9, -9, -10, -9, -9, -4, -9])


def starting_values(usual_sd: float) -> Floats:
    """Loose enough that the shared curve does not take up the groups' differences."""
    shared = _USUAL.copy()
    shared[[LEVEL, HEIGHT, NOISE]] = np.log([0.5, 0.3, max(usual_sd, 0.02)])
    return shared


def log_prior(shared: Floats) -> float:
    if (shared > _MOST).any() or (shared < _LEAST).any():
        return -np.inf
    return float(-2.5 * np.log1p(((shared - _USUAL) / _DOUBT) ** 2 / 4).sum())


def rescaled(position: Floats, scaling: Floats, log_axis: bool) -> Floats:
    """Where a group with each log factor on x reads the shared curve, in rows.

    A greater factor would read past the upper bound, so it is eased off toward there.
    """
    factor = np.exp(scaling.clip(-8, 8))[:, None]
    return np.where((factor < 1) & (not log_axis), factor * position, bent(position, factor))


def terms(position: Floats, crowding: float) -> Floats:
    """By position and term. That of the height is left at 0, for the shared curve."""
    axis = bent(position, crowding)[..., None]
    bends = np.sin(np.pi * _WAVES * axis), *(np.exp(-gap / _END_WIDTHS) for gap in (axis, 1 - axis))
    return np.concatenate([axis**0, 0 * axis, axis - 0.5, *bends], axis=-1)


def roots(shared: Floats, unlike: Mask) -> Floats:
    """For each group, the matrix that turns standard normals into the terms' coefficients."""
    alike = np.exp(shared[: BEND + 1])
    alike[[LEVEL, TILT]] = np.hypot(alike[[LEVEL, TILT]], alike[BEND])
    sizes = np.array([alike, np.hypot(alike, _UNLIKE)])
    root = np.eye(TERMS) * np.hstack([sizes[:, :BEND], sizes[:, BEND:] * _BEND_SIZES])[:, None]
    root[:, LEVEL, HEIGHT] = -shared[PIVOT] * sizes[:, HEIGHT]
    return root[unlike.astype(int)]


@dataclass(frozen=True)
class Sums:
    """What each group's residuals about the shared curve say of its terms."""

    gram: Floats
    overlap: Floats
    base: Floats

    @classmethod
    def of(cls, terms: Floats, residual: Floats, precision: Floats, base: Floats) -> Sums:
        """``base`` is the part of each group's log likelihood that its curve does not affect."""
        weighted = (terms * precision[..., None]).transpose(0, 2, 1)
        overlap = (weighted @ residual[..., None])[..., 0]
        return cls(weighted @ terms, overlap, base - np.sum(precision * residual**2, axis=1) / 2)

    def _bordered_root(self, root: Floats) -> Floats:
        """One Cholesky factor gives the determinant, and in its last row what is explained."""
        turned = root.transpose(0, 2, 1)
        matrix = np.zeros((len(root), TERMS + 1, TERMS + 1))
        matrix[:, :-1, :-1] = turned @ self.gram @ root * (1 + 1e-12 * np.eye(TERMS)) + np.eye(
            TERMS
        )
        matrix[:, -1, :-1], matrix[:, -1, -1] = (turned @ self.overlap[..., None])[..., 0], 1e100
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)

    def evidence(self, root: Floats) -> Floats:
        factor = self._bordered_root(root)
        logs = np.log(np.einsum("gii->gi", factor)[:, :-1])
        return self.base + np.sum(factor[:, -1, :-1] ** 2 / 2 - logs, axis=1)

    def coefficients(self, root: Floats, random: np.random.Generator) -> Floats:
        """A draw for each group."""
        factor = self._bordered_root(root)
        whitened = factor[:, -1, :-1] + random.standard_normal(self.overlap.shape)
        standard = np.linalg.solve(factor[:, :-1, :-1].transpose(0, 2, 1), whitened[..., None])
        return (root @ standard)[..., 0]

    def where(self, chosen: Mask, other: Sums) -> Sums:
        """The other's for the groups chosen."""
        return Sums(
            np.where(chosen[:, None, None], other.gram, self.gram),
            np.where(chosen[:, None], other.overlap, self.overlap),
            np.where(chosen, other.base, self.base),
        )
