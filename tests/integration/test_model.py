"""``ConvexModel`` with BoTorch's own acquisitions."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.optim import optimize_acqf

from ax_convex import ConvexModel, fit_convex
from ax_convex.curve.curve import draws_of

X = np.linspace(10, 20, 40)
AT = torch.tensor([[9.0], [10.0], [13.0], [13.05], [19.0]], dtype=torch.double)


def hill(sd):
    y = np.random.default_rng(0).normal(-((X - 13) ** 2) / 25, sd)
    return fit_convex(X, y, noise=sd, shape="concave")


@pytest.fixture(scope="module")
def curve():
    return hill(0.1)


def test_the_gaussian_posterior_has_the_curves_moments(curve):
    model = ConvexModel(curve)
    torch.manual_seed(0)
    samples = model.posterior(AT).rsample(torch.Size([20_000]))[..., 0].numpy()
    assert np.all(np.abs(samples.mean(0) - curve(AT[:, 0])) < 0.03 * curve.sem(AT[:, 0]))
    np.testing.assert_allclose(samples.std(0), curve.sem(AT[:, 0]), rtol=0.03)
    expected = np.corrcoef(draws_of(curve).at(curve._positions(AT[1:, 0])).T)
    np.testing.assert_allclose(np.corrcoef(samples[:, 1:].T), expected, atol=0.04)
    extra = model.posterior(AT, observation_noise=True).variance - model.posterior(AT).variance
    np.testing.assert_allclose(extra, 0.01)


def test_monte_carlo_samples_are_the_draws_themselves(curve):
    samples = (
        ConvexModel(curve, draws=True).posterior(torch.tensor(X)[:, None]).rsample(torch.Size([20]))
    )
    distance = np.abs(samples.numpy()[:, None, :, 0] - curve.draws(X)).max(axis=2)
    assert distance.min(axis=1).max() < 1e-12


@pytest.mark.parametrize("draws", [False, True])
def test_an_acquisition_can_be_optimised(curve, draws):
    torch.manual_seed(0)
    improvement = qLogExpectedImprovement(ConvexModel(curve, draws=draws), curve.optimum().value)
    bounds = torch.tensor([[10.0], [20.0]], dtype=torch.double)
    best, _ = optimize_acqf(
        improvement,
        bounds,
        q=2,
        num_restarts=2,
        raw_samples=32,
        retry_on_optimization_warning=False,
    )
    # No draw gains from a point far from the top, so a second point may stay where it began.
    assert (np.min if draws else np.max)(np.abs(best.numpy() - 13)) < 1.5


@pytest.mark.parametrize("dtype", [torch.int64, torch.float32])
@pytest.mark.parametrize("sd", [1.0, 1e-4, 1e-7])
def test_integers_and_single_precision_give_the_right_values(dtype, sd):
    curve, at = hill(sd), [10, 14, 17]
    posterior = ConvexModel(curve).float().posterior(torch.tensor(at, dtype=dtype)[:, None])
    np.testing.assert_allclose(posterior.mean[:, 0], curve(at), rtol=1e-6)
    np.testing.assert_allclose(posterior.variance[:, 0].sqrt(), curve.sem(at), rtol=1e-5)
    torch.manual_seed(0)
    spread = posterior.rsample(torch.Size([4000]))[..., 0].std(dim=0)
    np.testing.assert_allclose(spread, curve.sem(at), rtol=0.06)
