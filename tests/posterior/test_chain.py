"""Simulation-based calibration (Talts et al., 2018) of the shipped prior and sampler.

A curve and its data are drawn from the prior, in the model's standard units. If the chain samples
the posterior, the truth's rank among its draws is uniform.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from ax_convex import fit_convex
from ax_convex.curve.curve import estimate_of
from ax_convex.posterior import priors, records
from ax_convex.posterior.evaluation import curves_at, flags_of_rows, noise_shapes, variances_at
from ax_convex.posterior.model import Model
from ax_convex.posterior.sampling import Chains
from ax_convex.posterior.units import Frame

X = np.linspace(0, 1, 8)
AT = np.array([0.0, 0.35, 0.9])
RUNS, REPEATS, TRIALS = 300, 4, 10


def model_for(kind, shape):
    """The placeholder results only set up the record."""
    y, options = 0.5 + 0.1 * np.sin(7 * X), {}
    if kind == "stated":
        options = {"noise": 0.1}
    elif kind == "sems":
        options = {"sem": 0.1}
    elif kind in ("binary", "counts"):
        y, options = y.round(1), {"noise": kind, "replicates": TRIALS}
    table = estimate_of(fit_convex(X, y, shape=shape, **options)).table
    centre = {"binary": 0.5, "counts": 1.0}.get(kind, 0.0)
    model = Model.of(replace(table), Frame(centre, 0.5 if kind == "binary" else 1.0, 0.5, X))
    model.record.height[: len(X)] = X[::-1] ** 2
    model.record.height_halvings = 2  # so that some atoms are faint
    if kind == "repeats":
        model.record.count[: len(X)], model.record.freedom[: len(X)] = REPEATS, REPEATS - 1
        model.record.suspicion[:] = 0
    return model


def draws_from_the_prior(record, random, size=60_000):
    """By rejection, with none of the chain's moves."""
    prior, draws = record.prior, np.zeros(size, records.DRAW)
    more = prior.more_atoms * priors.ATOM_DECLINE ** np.arange(1, records.MOST_TERMS - 1)
    odds = np.cumprod([1, prior.first_atom, *more])
    draws["terms"] = 1 + random.choice(len(odds), size, p=odds / odds.sum())
    atoms, slots = draws["atoms"], (size, records.MOST_TERMS)
    index = np.searchsorted(prior.cumulative_kinds, random.random(slots))
    atoms[..., records.KIND], atoms[..., records.FLIPPED] = divmod(index, 2)
    atoms[..., records.ON_DESIGN_AXIS] = random.random(slots) < priors.DESIGN_AXIS_CHANCE
    atoms[..., records.PLACE] = random.random(slots)
    atoms[..., records.WIDTH :] = random.standard_normal((*slots, 2))
    z = atoms[..., records.SIZE]
    sd = np.exp(prior.weight[0] + prior.weight[1] * (z + priors.HEAVY_TAIL * z**3))
    sd *= np.exp(prior.faintness * (record.height_halvings - 1) * np.minimum(z, 0))
    sd[:, 0] = priors.LEVEL_SD
    draws["weights"] = random.normal(0, sd)
    draws["traits"][:, : records.SHIFT] = random.standard_normal((size, records.SHIFT))
    understated = random.random(size) < special.expit(np.log(priors.UNDERSTATED_ODDS))
    draws["learns_noise"] = understated | (record.stated_variance == 0)

    nodes = record.position[record.check_order[: record.checked]]
    curves = curves_at(record, draws, draws, nodes)
    within = (curves.min(axis=1) >= record.floor) & (curves.max(axis=1) <= record.ceiling)
    flags, count = flags_of_rows(nodes, curves), draws["terms"] - 1
    factors = np.exp(record.log_factors[flags] + count * record.log_factors_per_atom[flags])
    return draws[within & (random.random(size) < factors)][:RUNS]


def set_results(model, kind, draw, random):
    record, size = model.record, len(X)
    curve, observed = curves_at(record, draw, draw, X)[0], record.observed[:size]
    freedom, dispersion = noise_shapes(record, draw)[:, 0]
    if kind in ("binary", "counts"):
        rate = model.centre + model.unit * curve
        if kind == "binary":
            observed[:] = random.binomial(TRIALS, rate) / TRIALS
        else:
            total = random.gamma(TRIALS / dispersion, dispersion * rate)
            observed[:] = random.poisson(total) / TRIALS
        record.freedom[:] = record.squares[:] = 0
        model.set_pilot(None)
        return
    variance = variances_at(record, draw, X, record.height[:size])[0]
    variance *= freedom / random.chisquare(freedom, size)
    observed[:] = random.normal(curve, np.sqrt(variance / record.count[:size]))
    if kind == "repeats":
        record.squares[:size] = variance * random.chisquare(REPEATS - 1, size)
        return
    if kind == "sems":
        z, (mean, sd) = draw["traits"][0], priors.SEM_FREEDOM
        behind = priors.LEAST_SEM_FREEDOM + np.exp(mean + sd * z[records.SEM_FREEDOM])
        bias = np.exp(priors.SEM_BIAS * z[records.SEM_BIAS] ** 3)
        record.sem_squares[:size] = bias * variance * random.chisquare(behind, size) / behind
    wild = random.random(size) < random.beta(*priors.OUTLIER_SHARE)
    sizes = np.expm1(np.minimum(random.pareto(1, size), 20)) * random.choice([-1, 1], size)
    observed[wild] = sizes[wild]


def summaries(record, draws):
    """The curve at a few places, its number of atoms, and the size of its noise."""
    values = curves_at(record, draws, draws, AT)
    return np.column_stack([values, draws["terms"], draws["traits"][:, records.NOISE_SD]])


def least_p_value(kind, shape, birth_ratio=1.0):
    random, model, ranks = np.random.default_rng(0), model_for(kind, shape), []
    truths = draws_from_the_prior(model.record, random)
    assert len(truths) == RUNS
    model.record.prior.more_atoms *= birth_ratio
    for truth in truths[:, None]:
        set_results(model, kind, truth, random)
        chains = Chains([model], 1)
        chains.random = random
        for robust, strict in ((False, True), (True, True), (True, False)):
            chains.set_target(robust, strict)
            pilot = chains.run(30, 6).fitted[0, 0, 15:, : len(X)]
            if kind in ("binary", "counts") and strict:  # this changes only the proposals
                model.set_pilot(pilot)
        gaps = summaries(model.record, chains.run(39, 15).draws.ravel())
        gaps -= summaries(model.record, truth)
        ties = random.random(gaps.shape[1]) * (1 + np.sum(gaps == 0, axis=0))
        ranks.append((np.sum(gaps < 0, axis=0) + ties) / 40)
    return min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
class TestCalibration:
    def test_the_default_model(self):
        assert least_p_value("single", "convex") > 0.001

    @pytest.mark.slow
    @pytest.mark.parametrize("kind", ["single", "stated", "repeats", "sems", "binary", "counts"])
    @pytest.mark.parametrize("shape", ["convex", "valley", "sigmoid", "auto"])
    def test_each_likelihood_and_family(self, kind, shape):
        assert least_p_value(kind, shape) > 0.0002  # there are 120 such p-values

    @pytest.mark.slow
    def test_it_fails_if_the_ratio_of_births_and_deaths_is_wrong(self):
        assert least_p_value("single", "auto", birth_ratio=0.6) < 1e-6
