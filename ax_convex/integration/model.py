"""The estimate as a BoTorch model."""

from __future__ import annotations

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DiagLinearOperator, KernelLinearOperator
from torch import Tensor

from ax_convex.curve.curve import Curve, estimate_of
from ax_convex.data.inputs import Floats

# The part of the variance that is independent between points. It keeps repeated
# points from making the covariance singular.
_NUGGET = 1e-6


class _BrokenLine(torch.nn.Module):
    """Differentiable linear interpolation, which continues the outer pieces."""

    def __init__(self, knots: Floats, values: Floats) -> None:
        super().__init__()
        self.knots = torch.nn.Parameter(torch.tensor(knots), requires_grad=False)
        self.values = torch.nn.Parameter(torch.tensor(values), requires_grad=False)

    def forward(self, at: Tensor) -> Tensor:
        piece = torch.searchsorted(self.knots, at.detach().contiguous(), right=True) - 1
        piece = piece.clamp(0, len(self.knots) - 2)
        share = (at - self.knots[piece]) / (self.knots[piece + 1] - self.knots[piece])
        return torch.lerp(self.values[piece], self.values[piece + 1], share)


def _error_covariance(first: Tensor, second: Tensor) -> Tensor:
    """Between rows (SD, phase): the two SDs times a Matérn 3/2 correlation in the phase."""
    first, second = first.unsqueeze(-2), second.unsqueeze(-3)
    distance = 1.5 * (first[..., 1] - second[..., 1]).abs()
    return first[..., 0] * second[..., 0] * (1 + distance) * torch.exp(-distance)


class ConvexModel(Model):
    """A ``Curve`` as a BoTorch ``Model`` of one input and one output, in the user's units.

    The posterior is an approximation: Gaussian, with mean ``curve(x)`` and SD
    ``curve.sem(x)``. It is differentiable in x. Its samples need not be convex, and
    only ``curve.band`` carries a guarantee.
    """

    def __init__(self, curve: Curve) -> None:
        super().__init__()
        estimate = estimate_of(curve)
        self._domain, self._sign = estimate.domain, estimate.options.sign
        self._limits, self._outside_slope = estimate.options.limits, estimate.doubt_beyond_bounds
        measured, knots = estimate.measured, estimate.belief.knots
        self._mean = _BrokenLine(*estimate.line)
        self._deviation = _BrokenLine(*estimate.standard_error)
        self._phase = _BrokenLine(knots, estimate.belief.phase)
        self._noise = _BrokenLine(
            knots, np.interp(knots, measured.position, measured.unit_variance)
        )

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The joint posterior at each batch of points.

        Args:
            X: ``batch_shape x q x 1``.
            observation_noise: Whether to add the variance of one evaluation, or that
                variance itself as ``batch_shape x q x 1``.
        """
        if X.ndim < 2 or X.shape[-1] != 1:
            raise ValueError(f"X must have the shape batch_shape x q x 1; got {tuple(X.shape)}.")
        x, lower, upper = X[..., 0].double(), self._domain.lower, self._domain.upper
        at = (
            (x / lower).log() / np.log(upper / lower)
            if self._domain.log
            else (x - lower) / (upper - lower)
        )
        inside = at.clamp(0, 1)
        deviation = self._deviation(inside) + self._outside_slope * (at - inside).abs()
        variance = _NUGGET * deviation**2
        if isinstance(observation_noise, Tensor):
            variance = variance + observation_noise[..., 0]
        elif observation_noise:
            variance = variance + self._noise(inside)
        features = torch.stack([deviation * (1 - _NUGGET) ** 0.5, self._phase(at)], dim=-1)
        features = features.to(X.dtype)
        shared = KernelLinearOperator(features, features, covar_func=_error_covariance)
        covariance = shared + DiagLinearOperator(variance.to(X.dtype))
        mean = self._sign * self._mean(at).clamp(*self._limits)
        posterior = GPyTorchPosterior(MultivariateNormal(mean.to(X.dtype), covariance))
        return (
            posterior
            if posterior_transform is None
            else posterior_transform(posterior=posterior, X=X)
        )
