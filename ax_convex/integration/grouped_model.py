"""Several groups' curves as one BoTorch model, for Ax's sensitivity analysis."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.inputs import Floats
from ax_convex.integration.model import Lines

_POINTS = 257


class GroupedModel(Model):
    """It has the means and the variances only.

    Its inputs are the index of a group, after the position of x on the parameter's own scale. Ax
    draws its inputs uniformly, and so covers every decade of a log scale.
    """

    def __init__(self, curves: list[Curve]) -> None:
        super().__init__()
        # Ax reads a model's precision from its first parameter.
        self._precision = torch.nn.Parameter(torch.zeros(0).double(), requires_grad=False)
        position = np.linspace(0, 1, _POINTS)
        x = draws_of(curves[0]).domain.on_its_own_scale.from_unit(position)
        moments = np.zeros((2, len(curves), _POINTS))
        for row, curve in enumerate(curves):
            if draws_of(curve).exist:
                moments[:, row] = curve(x), curve.sem(x) ** 2
        self._mean, self._variance = (Lines.of(position, rows) for rows in moments)

    @property
    def importances(self) -> Floats:
        """The shares of the means' variance that are due to x, and to the group."""
        means = self._mean.values.numpy()
        parts = np.array([means.var(axis=0).mean(), means.var(axis=1).mean()]) + 1e-300
        return np.asarray(parts / parts.sum())

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> GPyTorchPosterior:
        x, group = X[..., 0].double(), X[..., 1:].round().long()
        mean, variance = (
            lines(x).gather(-1, group)[..., 0] for lines in (self._mean, self._variance)
        )
        return GPyTorchPosterior(MultivariateNormal(mean, DiagLinearOperator(variance)))
