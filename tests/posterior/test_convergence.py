"""The diagnostics against ArviZ, and the compiled random numbers against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats
from support import even, standard_noise

from ax_convex import fit_convex
from ax_convex.checks.diagnosis import Diagnosis
from ax_convex.curve.curve import draws_of
from ax_convex.posterior import randomness
from ax_convex.posterior.compiled import entry_point
from ax_convex.posterior.convergence import effective_size, r_hat


def chains_of(kind, random):
    memory = 0.9 if kind == "slow" else 0.3
    values = signal.lfilter([1], [1, -memory], random.standard_normal((4, 250)))
    values[0] = {"stuck": values[0] + 1000, "wide": 10 * values[0]}.get(kind, values[0])
    return values.round() if kind == "tied" else values


@pytest.mark.parametrize("kind", ["mixed", "slow", "stuck", "wide", "tied"])
def test_the_diagnostics_are_those_of_arviz(kind, random):
    values = chains_of(kind, random)
    assert r_hat(values[..., None])[0] == pytest.approx(array_stats.rhat(values), rel=1e-6)
    expected = array_stats.ess(values, method="bulk")
    assert effective_size(values[..., None])[0] == pytest.approx(expected, rel=0.03)


def test_one_stuck_chain_is_not_converged():
    x = even(20)
    draws = draws_of(fit_convex(x, (x - 0.6) ** 2 + 0.02 * standard_noise(20)))
    trace = draws.trace
    assert trace.r_hat < 1.4 and 10 < trace.effective_size < 2 * len(trace)
    records = trace.records.copy()
    records["weights"][: len(trace) // trace.chains, 0] += 1000
    draws.fit._traces[False, False][0] = replace(trace, records=records)
    assert Diagnosis(draws).not_converged


def test_the_seed_alone_sets_the_draws():
    x = even(12)
    fit = draws_of(fit_convex(x, x**2 + 0.05 * standard_noise(12))).fit
    first, again, other = (replace(fit, seed=s).trace(0, False, False).curves(x) for s in (7, 7, 8))
    assert (first == again).all() and (first != other).all()
    assert np.abs(first.mean(axis=0) - other.mean(axis=0)).max() < first.std(axis=0).mean()


@entry_point
def _fill(stream, out):
    for row in out:
        row[0], row[1] = randomness.uniform(stream), randomness.normal(stream)
        row[2], row[3] = randomness.gamma(stream, 0.3), randomness.gamma(stream, 4.0)
        row[4], row[5] = (
            randomness.binomial(stream, 9.0, 0.8),
            randomness.binomial(stream, 1e4, 0.3),
        )


def test_the_random_numbers_follow_their_laws(random):
    _fill(randomness.new_stream(random), out := np.empty((20_000, 6)))
    laws = [stats.uniform(), stats.norm(), stats.gamma(0.3), stats.gamma(4)]
    laws += [stats.binom(9, 0.8), stats.binom(10_000, 0.3)]
    for values, law in zip(out.T, laws, strict=True):
        at = np.unique(law.ppf(np.linspace(0.01, 0.99, 50)))
        assert np.abs(np.mean(values[:, None] <= at, axis=0) - law.cdf(at)).max() < 0.014
    assert np.abs(np.corrcoef(out.T) - np.eye(6)).max() < 0.03
