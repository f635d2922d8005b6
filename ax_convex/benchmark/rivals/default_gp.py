"""Ax's default GP, fitted to a table."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from ax.adapter.registry import Generators
from ax.core.observation import ObservationFeatures

from ax_convex.benchmark.harness.clients import new_client
from ax_convex.data.inputs import Floats
from ax_convex.integration.attach import attach_observations


def default_gp(x: Floats, y: Floats) -> Callable[[], Any]:
    """A call that fits Ax's default GP to the data, and returns its adapter."""
    client = new_client(None)
    attach_observations(client, x, y)
    return lambda: Generators.BOTORCH_MODULAR(experiment=client._experiment)


def default_gp_draws(x: Floats, y: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Its mean, and 1,000 draws. Ax gives the marginals in our units, and BoTorch the rest."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        adapter = default_gp(x, y)()
        means, variances = adapter.predict([ObservationFeatures({"x": float(p)}) for p in at])
        posterior = adapter.generator.surrogate.model.posterior(torch.tensor(at)[:, None])
    covariance = posterior.distribution.covariance_matrix.detach().numpy()
    errors = np.random.default_rng(0).multivariate_normal(
        0 * at, covariance, 1000, method="eigh", check_valid="ignore"
    )
    mean = np.array(means["y"])
    return mean, mean + errors * np.sqrt(variances["y"]["y"] / covariance.diagonal())
