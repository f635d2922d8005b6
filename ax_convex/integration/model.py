"""The curve's posterior as a BoTorch model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from botorch.posteriors.ensemble import EnsemblePosterior
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import DiagLinearOperator, KernelLinearOperator
from torch import Tensor

from ax_convex.curve.curve import Curve, draws_of
from ax_convex.data.inputs import Floats, check_flag
from ax_convex.posterior.forecast import DISTANCES
from ax_convex.posterior.spread import Spread

# The part of the variance that is independent between points. It keeps repeated
# points, or a known one, from making the covariance singular, which would bring a fixed jitter.
_NUGGET = 1e-6
_COMPONENTS = 48  # of the draws, which carry the correlation between points
_LEAST_SINGLE_VARIANCE = 1e-4  # below it, the jitter that single precision needs would show


@dataclass(frozen=True)
class Lines:
    """Differentiable broken lines, which are flat past their knots.

    They are no part of a module's state, so that ``model.float()`` cannot merge close knots.

    Attributes:
        values: ``knots x lines``.
    """

    knots: Tensor
    values: Tensor

    @classmethod
    def of(cls, knots: Floats, rows: Floats, tails: Sequence[Floats] = ()) -> Lines:
        """From a row for each line, and their values at the ``DISTANCES`` past each end."""
        if tails:
            knots = np.concatenate([-DISTANCES[:0:-1], knots, 1 + DISTANCES[1:]])
            rows = np.concatenate([tails[0][..., :0:-1], rows, tails[1][..., 1:]], axis=-1)
        return cls(torch.tensor(knots), torch.tensor(np.atleast_2d(rows).T.copy()))

    def __call__(self, at: Tensor) -> Tensor:
        """``at.shape x lines``."""
        knots, values = (part.to(at.device) for part in vars(self).values())
        inside = at.clamp(knots[0], knots[-1])
        piece = torch.searchsorted(knots, inside.detach().contiguous(), right=True) - 1
        piece = piece.clamp(0, len(knots) - 2)
        share = (inside - knots[piece]) / (knots[piece + 1] - knots[piece])
        return torch.lerp(values[piece], values[piece + 1], share[..., None])


class _UnflooredNormal(MultivariateNormal):
    """GPyTorch raises a small variance to a fixed floor, whatever the units of y."""

    @property
    def variance(self) -> Tensor:
        return self.lazy_covariance_matrix.diagonal(dim1=-1, dim2=-2)


def _inner_products(first: Tensor, second: Tensor) -> Tensor:
    return first @ second.mT


def _error_components(spread: Spread) -> Lines:
    """Lines whose inner products follow the correlations of the draws about the estimate."""
    parts = [spread.errors, spread.tail_errors(0), spread.tail_errors(1)]
    parts = [part / (np.linalg.norm(part, axis=0) + 1e-300) for part in parts]
    directions = np.linalg.eigh(sum(part @ part.T for part in parts))[1][:, -_COMPONENTS:].T
    within, *tails = (directions @ part for part in parts)
    return Lines.of(spread.free.knots, within, tails)


class ConvexModel(Model):
    """A ``Curve`` as a BoTorch ``Model`` of one input and one output, in the user's units.

    By default the posterior is Gaussian, with mean ``curve(x)``, SD ``curve.sem(x)`` and the
    correlations of ``curve.draws``, so its samples need not be convex. Either kind is
    differentiable in x, and neither carries a guarantee. An acquisition that needs only a
    posterior works, as ``qLogExpectedImprovement`` and ``UpperConfidenceBound`` do. One that
    conditions the model on imagined results, as ``qKnowledgeGradient`` does, cannot.

    Args:
        curve: As from ``get_curve`` or ``fit_convex``.
        draws: Give an ``EnsemblePosterior`` of the draws themselves, so that a Monte Carlo
            acquisition sees only curves of the shape.

    Examples:
        >>> import numpy as np
        >>> import torch
        >>> from ax_convex import ConvexModel, fit_convex
        >>> x = np.linspace(0, 10, 31)
        >>> y = np.random.default_rng(0).normal((x - 4) ** 2, 0.1)  # simulated
        >>> model = ConvexModel(fit_convex(x, y))
        >>> round(model.posterior(torch.tensor([[6.0]])).mean.item())
        4
    """

    def __init__(self, curve: Curve, *, draws: bool = False) -> None:
        super().__init__()
        if not isinstance(curve, Curve):
            raise TypeError(f"Expected a Curve, as from get_curve; got {type(curve).__name__}.")
        posterior = draws_of(curve)
        spread = posterior.spread
        self._domain, self._options = posterior.domain, posterior.options
        knots, self._draws = posterior.knots, None
        # Ax reads a model's precision from its first parameter.
        self._precision = torch.nn.Parameter(torch.zeros(0).double(), requires_grad=False)
        self._noise = Lines.of(knots, posterior.noise(knots))
        if check_flag(draws, "draws"):
            shaped = posterior.shaped
            tails = [shaped.values[:, [-end]] + shaped.rises[end] for end in (0, 1)]
            self._draws = Lines.of(knots, shaped.values, tails)
        else:
            line = spread.line
            self._mean = Lines.of(*line, [line.values[-end] + spread.rises[end] for end in (0, 1)])
            self._deviation = Lines.of(
                *spread.deviation, [spread.tail_deviation(end) for end in (0, 1)]
            )
            self._least_variance = (_NUGGET * spread.deviation.values.max()) ** 2
            self._components = _error_components(spread)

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

        It has the precision of X, or double if X holds integers or the SD is too small for single.

        Args:
            X: ``batch_shape x q x 1``.
            observation_noise: Whether to add the variance of one evaluation, or that
                variance itself as ``batch_shape x q x 1``.
        """
        if X.ndim < 2 or X.shape[-1] != 1:
            raise ValueError(f"X must have the shape batch_shape x q x 1; got {tuple(X.shape)}.")
        at = self._position(X[..., 0].double())
        noise = None
        if isinstance(observation_noise, Tensor):
            noise = observation_noise[..., 0].double()
        elif observation_noise:
            noise = self._noise(at)[..., 0]
        dtype = X.dtype if X.is_floating_point() else torch.double
        if self._draws is None:
            posterior: Posterior = self._gaussian(at, noise, dtype)
        elif noise is None:
            values = self._signed(self._draws(at)).mT  # batch_shape x draws x q
            posterior = EnsemblePosterior(values.unsqueeze(-1).to(dtype))
        else:
            raise ValueError("The draws have no observation noise. For that, use draws=False.")
        if posterior_transform is None:
            return posterior
        return posterior_transform(posterior=posterior, X=X)

    def _position(self, x: Tensor) -> Tensor:
        domain = self._domain
        if not domain.log:
            return (x - domain.lower) / (domain.upper - domain.lower)
        if (x < 0 if domain.offset else x <= 0).any():
            raise ValueError("X must be positive, since convex_in='log_x'.")
        return ((x + domain.offset) / (domain.lower + domain.offset)).log() / domain.log_length

    def _load_from_state_dict(self, *args: Any, **kwargs: Any) -> None:
        raise RuntimeError(
            "A ConvexModel keeps nothing in its state_dict, so none can be loaded. Make another "
            "from the curve, or pickle the model."
        )

    def _signed(self, values: Tensor) -> Tensor:
        return self._options.sign * values.clamp(*self._options.limits)

    def _gaussian(self, at: Tensor, noise: Tensor | None, dtype: torch.dtype) -> Posterior:
        deviation = self._deviation(at)
        directions = torch.nn.functional.normalize(self._components(at), dim=-1, eps=1e-150)
        features = directions * deviation * (1 - _NUGGET) ** 0.5
        own = (
            _NUGGET * deviation[..., 0] ** 2
            + self._least_variance
            + (0 if noise is None else noise)
        )
        if dtype != torch.double and deviation.min() ** 2 < _LEAST_SINGLE_VARIANCE:
            dtype = torch.double
        features = features.to(dtype)
        shared = KernelLinearOperator(features, features, covar_func=_inner_products)
        mean = self._signed(self._mean(at))[..., 0].to(dtype)
        return GPyTorchPosterior(_UnflooredNormal(mean, shared + DiagLinearOperator(own.to(dtype))))
