"""Atoms and their weights, drawn straight from the prior and with no factor for their shape."""

from __future__ import annotations

import numpy as np

from ax_convex.posterior import priors, records
from ax_convex.posterior.records import Record


def prior_atoms(record: Record, count: int, random: np.random.Generator) -> Record:
    """So many draws. The fixed terms' weights and all the traits are 0."""
    prior, fixed, draws = record.prior, record.fixed_terms, np.zeros(count, records.DRAW)
    more = prior.more_atoms * priors.ATOM_DECLINE ** np.arange(1, records.MOST_TERMS - fixed)
    odds = np.cumprod([1, prior.first_atom, *more])
    draws["terms"] = fixed + random.choice(len(odds), count, p=odds / odds.sum())
    atoms, slots = draws["atoms"], (count, records.MOST_TERMS)
    index = np.searchsorted(prior.cumulative_kinds, random.random(slots))
    atoms[..., records.KIND], atoms[..., records.FLIPPED] = divmod(index, 2)
    atoms[..., records.ON_DESIGN_AXIS] = random.random(slots) < priors.DESIGN_AXIS_CHANCE
    atoms[..., records.PLACE : records.WIDTH] = random.random((*slots, 2))
    atoms[..., records.WIDTH :] = random.standard_normal((*slots, 2))
    z = atoms[:, fixed:, records.SIZE]
    log_sd = prior.weight[0] + prior.weight[1] * (z + priors.HEAVY_TAIL * z**3)
    fading = prior.faintness * (record.height_halvings - 1) * np.minimum(z, 0)
    draws["weights"][:, fixed:] = random.normal(0, np.exp(log_sd + fading))
    return draws
