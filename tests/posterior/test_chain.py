"""The Markov chain against an exact posterior, and calibrated under its own prior."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ax_convex.posterior.groups import chain
from ax_convex.posterior.groups.chain import Chain, SumPrior
from ax_convex.posterior.groups.likelihoods import BinaryLikelihood, Likelihood
from ax_convex.posterior.groups.unknown_noise import NoisePrior, Scatter, UnknownNoise

X = np.linspace(0, 1, 6)
ATOMS = np.array([(X - 0.5) ** 2, np.abs(X - 0.3), np.exp(-4 * X)])
BASIS = np.vstack([ATOMS, np.ones(6)])
PRIOR = SumPrior(np.array([0.5, 0.3, 0.2]), faint=0.2, decline=0.5, expected=1.5, dispersion=3)
WEIGHTS = (np.arange(120) + 0.5) / 30
DENSITY = np.exp(-(WEIGHTS**2) / 2) * (WEIGHTS + PRIOR.faint) ** -PRIOR.decline
DENSITY /= DENSITY.sum()
COUNTS = stats.nbinom(PRIOR.dispersion, PRIOR.dispersion / (PRIOR.dispersion + PRIOR.expected))


def curves(likelihood, steps, seed=0):
    states = itertools.islice(
        Chain(BASIS, PRIOR, likelihood, np.random.default_rng(seed)).run(), 30, steps
    )
    return np.array([state.coefficients @ BASIS[state.rows] for state in states])


def exact_moments(log_likelihood):
    """By quadrature over every sum of at most two atoms, and the intercept."""
    coarse, mass = WEIGHTS.reshape(-1, 3).mean(axis=1), DENSITY.reshape(-1, 3).sum(axis=1)
    intercepts, values, priors = np.linspace(-2, 2, 81), [], []
    for count in range(3):
        for atoms in map(list, itertools.product(range(3), repeat=count)):
            grid = np.array(list(itertools.product(range(len(coarse)), repeat=count)), dtype=int)
            values.append((coarse[grid] @ ATOMS[atoms])[:, None] + intercepts[:, None])
            chance = COUNTS.pmf(count) * PRIOR.chances[atoms].prod() * mass[grid].prod(axis=1)
            priors.append(np.outer(chance, stats.norm.pdf(intercepts)))
    values = np.concatenate(values).reshape(-1, 6)
    weight = np.concatenate(priors).ravel() * np.exp(log_likelihood(values))
    mean = np.average(values, axis=0, weights=weight)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weight))


@pytest.mark.parametrize("kind", ["gaussian", "binary"])
def test_the_chain_matches_an_exact_posterior(kind, monkeypatch):
    monkeypatch.setattr(chain, "MOST_ATOMS", 2)  # few enough to enumerate
    y, count = np.array([0.75, 0.5, 0.0, 0.25, 0.25, 0.5]), np.full(6, 4.0)

    def log_likelihood(values):
        if kind == "gaussian":
            return -8 * np.sum((values - y) ** 2, axis=1)
        chance = values.clip(1e-9, 1 - 1e-9)
        overshoot = np.abs(values - chance).max(axis=1) / 0.05
        return stats.binom.logpmf(count * y, 4, chance).sum(axis=1) - overshoot**2 / 2

    gaussian = y, np.full(6, 16.0)
    model = (
        Likelihood(*gaussian) if kind == "gaussian" else BinaryLikelihood(*gaussian, count, 0, 1)
    )
    found, (mean, deviation) = curves(model, 6000), exact_moments(log_likelihood)
    np.testing.assert_allclose(found.mean(axis=0), mean, atol=0.015)
    np.testing.assert_allclose(found.std(axis=0), deviation, rtol=0.08)


@pytest.mark.slow
def test_ranks_are_uniform_under_the_chains_own_prior_with_unknown_noise(random):
    """Simulation-based calibration (Talts et al., 2018)."""
    profiles = np.array([np.ones(6), np.geomspace(0.3, 3, 6)])
    noise, ranks = NoisePrior(profiles, np.array([0.6, 0.4]), 0.15, 0.4), []
    for seed in range(150):
        count = COUNTS.rvs(random_state=random)
        atoms = ATOMS[random.choice(3, count, p=PRIOR.chances)]
        truth = random.normal() + random.choice(WEIGHTS, count, p=DENSITY) @ atoms
        tails = random.choice([1000, 10, 3], p=[0.7, 0.2, 0.1])
        variance = profiles[random.choice(2, p=noise.chances)] * tails / random.chisquare(tails, 6)
        y = random.normal(truth, 0.15 * np.exp(0.4 * random.standard_t(4)) * variance**0.5, (2, 6))
        model = UnknownNoise(
            y.mean(0), np.full(6, 50.0), Scatter(np.full(6, 2), 2 * y.var(0), np.ones(6)), noise
        )
        ranks.append(np.mean(curves(model, 150, seed) < truth, axis=0))
    for column in np.transpose(ranks)[[0, 2, 5]]:
        assert stats.kstest(column, "uniform").pvalue > 0.01
    assert 0.85 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) < 0.95
