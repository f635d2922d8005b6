"""Candidate profiles of the noise's SD along x, with their prior probabilities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats

# By what factor the SD can differ along the range. A larger one is less likely.
_CONTRASTS = np.array([1.5, 2.2, 3.3, 5.0, 10.0, 25.0, 100.0])
_DECADES = np.array([300.0, 1000, 3000, 10_000])  # only if it is in proportion to the height
_CONTRAST_DECLINE = 0.5
_EVEN_PRIOR = 0.6  # the chance that it does not differ


class Profiles(NamedTuple):
    variances: Floats
    chances: Floats


def noise_profiles(position: Floats, fit: Floats) -> Profiles:
    """An even SD, and SDs that rise or fall with x or with the height of a rough fit.

    An SD in proportion to y is one that rises in a straight line with the height.
    """
    height = (fit - fit.min()) / (np.ptp(fit) or 1.0)
    contrast = _CONTRASTS[:, None]
    deviations = [np.ones((1, len(position)))]
    for feature in (position, 1 - position, height, 1 - height):
        deviations += [1 + (contrast - 1) * feature, contrast**feature]
    # The two sides of a bowl seldom have the same noise.
    left = position <= position[height.argmin()]
    deviations += [1 + (contrast - 1) * height * side for side in (left, ~left)]
    # Noise in proportion to y is common, however far y ranges.
    uneven = np.append(
        np.tile(_CONTRASTS, len(deviations) - 1) ** -_CONTRAST_DECLINE, np.ones(len(_DECADES))
    )
    logs = 2 * np.log(np.vstack([*deviations, 1 + (_DECADES[:, None] - 1) * height]))
    chances = np.append(_EVEN_PRIOR, (1 - _EVEN_PRIOR) * uneven / uneven.sum())
    return Profiles(np.exp(logs - logs.mean(axis=1, keepdims=True)), chances)
