"""The designs that ours is measured against. All but python-adaptive are told the noise.

A method takes a curve, the SD of the noise, increasing budgets and a random generator,
and yields its estimate at each budget.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ax_convex.benchmark.cases.curves import Function
from ax_convex.benchmark.harness.studies import Random, noisy
from ax_convex.benchmark.rivals.warped_gp import WarpedGP, chebyshev_design
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats
from ax_convex.sampling.paper.noisy import dyadic

Method = Callable[[Function, float, Sequence[int], Random], Iterator[Function]]


def dyadic_design(size: int) -> Floats:
    return np.array([dyadic(index) for index in range(size)])


def anchored_design(size: int) -> Floats:
    """The dyadic sequence, with ``size**0.8 / 4`` of the samples at each endpoint."""
    extra = max(round(size**0.8 / 4), 1) - 1
    return np.concatenate([dyadic_design(size - 2 * extra), np.zeros(extra), np.ones(extra)])


def fixed_design(
    design: Callable[[int], Floats],
    truth: Function,
    sd: float,
    budgets: Sequence[int],
    random: Random,
    estimator: str = "least_squares",
) -> Iterator[Function]:
    """A design that ignores the results, by default with convex least squares."""
    for budget in budgets:
        x = design(budget)
        y = noisy(truth, x, sd, random)
        yield fit_convex(x, y, bounds=(0, 1), noise=sd, estimator=estimator)


class PooledGP:
    """BoTorch's ``SingleTaskGP`` on [0, 1]. With no variance given, it learns the noise."""

    def __init__(self, kernel: str, x: Floats, mean: Floats, variance: Floats | None) -> None:
        import torch
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from botorch.models.utils.gpytorch_modules import get_covar_module_with_dim_scaled_prior
        from gpytorch.mlls import ExactMarginalLogLikelihood
        from gpytorch.settings import min_fixed_noise

        self.column = lambda values: torch.as_tensor(values).unsqueeze(-1)
        covar = get_covar_module_with_dim_scaled_prior(1, use_rbf_kernel=kernel == "rbf")
        # GPyTorch would raise the small variance of a well-sampled mean to 1e-6.
        with (
            warnings.catch_warnings(),
            min_fixed_noise(double_value=1e-10),
            torch.random.fork_rng(),
        ):
            warnings.simplefilter("ignore")
            torch.manual_seed(0)
            noise = None if variance is None else self.column(variance)
            self.model = SingleTaskGP(self.column(x), self.column(mean), noise, covar_module=covar)
            fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))
        self.model.requires_grad_(False)

    def __call__(self, at: Floats) -> Floats:
        means = [self._posterior(part).mean for part in np.array_split(at, 1 + len(at) // 300)]
        return np.concatenate(means).ravel()

    def covariance(self, at: Floats) -> Floats:
        return np.array(self._posterior(at).distribution.covariance_matrix.numpy())

    @property
    def noise_variance(self) -> float:
        model: Any = self.model
        return float(model.likelihood.noise * model.outcome_transform.stdvs**2)

    def _posterior(self, at: Floats) -> Any:
        return self.model.posterior(self.column(at))


def gp_design(
    kernel: str, truth: Function, sd: float, budgets: Sequence[int], random: Random
) -> Iterator[Function]:
    """Nine even points, then the largest posterior SD, refitted as the data grow by half."""
    candidates, count, total = np.linspace(0, 1, 257), np.zeros(257), np.zeros(257)
    chosen = list(range(0, 257, 32))
    while True:
        np.add.at(count, chosen, 1)
        np.add.at(total, chosen, noisy(truth, candidates[chosen], sd, random))
        seen, spent = count > 0, int(count.sum())
        model = PooledGP(kernel, candidates[seen], total[seen] / count[seen], sd**2 / count[seen])
        if spent in budgets:
            yield model
        if spent >= budgets[-1]:
            return
        covariance, chosen = model.covariance(candidates), []
        for _ in range(min(spent // 2, *(budget - spent for budget in budgets if budget > spent))):
            chosen.append(best := int(covariance.diagonal().argmax()))
            covariance -= np.outer(
                covariance[best], covariance[best] / (covariance[best, best] + sd**2)
            )


def warped_gp(
    truth: Function, sd: float, budgets: Sequence[int], random: Random
) -> Iterator[Function]:
    for budget in budgets:
        x = chebyshev_design(budget)
        yield WarpedGP(x, noisy(truth, x, sd, random), sd)


def average_learner(
    truth: Function, sd: float, budgets: Sequence[int], random: Random
) -> Iterator[Function]:
    """python-adaptive's ``AverageLearner1D``, given convex least squares for its estimate.

    Its default of 50 samples for each point would leave the small budgets with one or
    two points. These settings were the best of a small search on the named curves. They
    depend on the budget, so each budget is a new run.
    """
    from adaptive import AverageLearner1D

    for budget in budgets:
        least = max(2, round(budget**0.8 / 25))
        learner = AverageLearner1D(lambda _: 0.0, bounds=(0, 1), min_samples=least, delta=1.0)
        x, y = np.empty(budget), np.empty(budget)
        for index in range(budget):
            (point,), _ = learner.ask(1)
            x[index] = point[1]
            y[index] = noisy(truth, x[index : index + 1], sd, random)[0]
            learner.tell(point, float(y[index]))
        yield fit_convex(x, y, bounds=(0, 1), estimator="least_squares")
