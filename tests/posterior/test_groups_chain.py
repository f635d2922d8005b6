"""Simulation-based calibration of the groups' chain, against the target in ``hierarchy.py``."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from ax_convex import fit_convex
from ax_convex.curve.curve import draws_of
from ax_convex.posterior import hierarchy, priors, records, sampling
from ax_convex.posterior.evaluation import ORDINARY, curves_at, flags_of_rows, noise_at
from ax_convex.posterior.hierarchy import GroupChains
from ax_convex.posterior.model import Model
from ax_convex.posterior.prior_draws import prior_atoms
from ax_convex.posterior.records import HEIGHT, LEVEL, OWN_SIZE, SHIFT, STRETCH
from ax_convex.posterior.results import rows_of
from ax_convex.posterior.units import Frame

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")]
X, AT = np.linspace(0, 1, 5), np.array([0.1, 0.6])
GROUPS, RUNS, TRIALS, PROPOSED = 2, 120, 10, 40_000
# Any mass gives a valid target. This one stands in for the estimate, which is random.
LOG_MASS = np.linspace(0, -0.5, len(records.OWN_SIZES))


def model_for(kind):
    """The placeholder results only set up the record."""
    options = {} if kind == "gaussian" else {"noise": kind, "replicates": TRIALS}
    data = draws_of(fit_convex(X, [0.4, 0.6, 0.5, 0.7, 0.3], shape="auto", **options)).data
    frame = Frame(1.0 if kind == "counts" else 0.0, 1.0, 0.5, X, GROUPS * len(X))
    model = Model.of(data, rows_of(data, np.zeros(1)), frame)
    record = model.record
    record.allows_rare, record.log_slip_odds[:], record.suspicion[:] = False, -np.inf, 0
    record.pilot_square[:], record.height_halvings, record.most_noise_rise = 0, 1, 0.5
    record.prior.noise[:] = -2, 0.4  # in little noise, one chain cannot visit every mode
    return model


def factors(record, draws, shared):
    """Those of each draw's shape, its limits and its range."""
    nodes = record.position[record.check_order[: record.checked]]
    curves = curves_at(record, draws, shared, nodes)
    within = (curves.min(axis=1) >= record.floor) & (curves.max(axis=1) <= record.ceiling)
    at = record.position[record.points : record.nodes]
    sums = curves_at(record, draws, shared, at, ORDINARY)
    gaps = np.abs(sums - sums[:, [0, records.GRID_STEPS]].mean(axis=1, keepdims=True))
    extent = np.max(gaps / np.maximum(np.abs(at - 0.5), 0.5), axis=1) / priors.GROUP_RANGE
    return within * np.exp(record.log_factors[flags_of_rows(nodes, curves)]) / (1 + extent**4)


def draws_from_the_prior(chains, random):
    """By rejection, with none of the chain's moves. Returns the shared curves and the groups."""
    law, record, size = chains.population, chains.models[0].record, PROPOSED
    shared = prior_atoms(chains.shared.record, size, random)
    shared["weights"][:, 0] = random.normal(0, priors.LEVEL_SD, size)
    mean, log_scale = (
        random.normal(*each, (size, 12)) for each in (law.mean_prior, law.scale_prior)
    )
    slopes, groups = random.normal(0, priors.PIVOT_SD, (2, size)), []
    weight = factors(chains.shared.record, shared, shared)
    for _ in range(GROUPS):
        traits = mean + np.exp(log_scale) * random.standard_t(law.freedom, (size, 12))
        traits[:, LEVEL] += slopes[0] * (traits[:, HEIGHT] - 1)
        traits[:, SHIFT] += slopes[1] * np.expm1(traits[:, STRETCH].clip(max=50))
        group = prior_atoms(record, size, random)
        group["weights"] *= np.exp(traits[:, [OWN_SIZE]])
        group["traits"], group["weights"][:, :2] = traits[:, :LEVEL], traits[:, LEVEL:]
        group["learns_noise"] = True
        mass = np.interp(traits[:, OWN_SIZE], records.OWN_SIZES, LOG_MASS)
        weight = weight * factors(record, group, shared) * np.exp(LOG_MASS.min() - mass)
        groups.append(group)
    kept = np.flatnonzero(random.random(size) < weight)[:RUNS, None]
    assert len(kept) == RUNS
    return zip(shared[kept], *(group[kept] for group in groups), strict=True)


def set_results(model, kind, draw, shared, random):
    record, size = model.record, len(X)
    mean, noise = (
        curves_at(record, draw, shared, X)[0],
        noise_at(record, draw, X, record.height[:size]),
    )
    if kind == "gaussian":
        record.observed[:size] = random.normal(mean, np.sqrt(noise.variance[0]))
        return
    rate, spread = model.centre + model.unit * mean, noise.dispersion[0]
    if kind == "binary":
        record.observed[:size] = random.binomial(TRIALS, rate) / TRIALS
    else:
        record.observed[:size] = (
            random.poisson(random.gamma(TRIALS / spread, spread * rate)) / TRIALS
        )
    record.freedom[:] = record.own_variance[:] = 0
    model.set_pilot(None)


def summaries(record, draws, shared):
    """A group's curve at two places, its atoms, some of its traits, and the shared atoms."""
    traits = draws["traits"][:, [records.NOISE_SD, SHIFT, STRETCH, OWN_SIZE]]
    values = curves_at(record, draws, shared, AT)
    return np.column_stack(
        [values, draws["terms"], traits, draws["weights"][:, 1], shared["terms"]]
    )


def least_p_value(kind, exact=True):
    random, ranks = np.random.default_rng(sampling.SEED), []
    models = [model_for(kind) for _ in range(GROUPS)]
    for shared, *truths in draws_from_the_prior(GroupChains(models, 1, 0), random):
        for model, truth in zip(models, truths, strict=True):
            set_results(model, kind, truth, shared, random)
        chains = GroupChains(models, 1, seed=random.integers(2**32))
        for robust in (False, True):
            chains.set_target(robust, strict=True)
            for pilot in chains.run(10, 8) if kind != "gaussian" else chains.run(1, 80)[:0]:
                pilot.model.set_pilot(partial(pilot.standard, what=ORDINARY))  # proposals only
        chains.set_target(robust=True, strict=False)
        chains.exact = exact
        chains.run(1, 100)
        trace = chains.run(39, 12)[0]
        record = trace.model.record
        gaps = summaries(record, trace.records, trace.shared) - summaries(record, truths[0], shared)
        ties = random.random(gaps.shape[1]) * (1 + np.sum(gaps == 0, axis=0))
        ranks.append((np.sum(gaps < 0, axis=0) + ties) / 40)
    return min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))


@pytest.fixture(autouse=True)
def fixed_mass(monkeypatch):
    monkeypatch.setattr(hierarchy, "log_mass", lambda *_: LOG_MASS)


@pytest.mark.parametrize("kind", ["gaussian", "binary", "counts"])
def test_each_likelihood(kind):
    assert least_p_value(kind) > 0.01 / 27  # there are 27 such p-values


def test_it_fails_if_the_groups_do_not_judge_the_shared_curve():
    assert least_p_value("binary", exact=False) < 1e-4
