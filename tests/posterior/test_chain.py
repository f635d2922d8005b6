"""Simulation-based calibration (Talts et al., 2018) of the shipped prior and sampler.

A curve and its data are drawn from the prior, in the model's standard units. If the chain samples
the posterior, the truth's rank among its draws is uniform.
"""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from ax_convex import fit_convex
from ax_convex.curve.curve import draws_of
from ax_convex.posterior import priors, records, sampling
from ax_convex.posterior.evaluation import (
    CURVE,
    ORDINARY,
    RARE_CHANCE,
    curves_at,
    flags_of_rows,
    noise_at,
)
from ax_convex.posterior.model import Model
from ax_convex.posterior.prior_draws import prior_atoms
from ax_convex.posterior.results import block_ids, rows_of
from ax_convex.posterior.sampling import Chains
from ax_convex.posterior.units import Frame

X = np.linspace(0, 1, 8)
BLOCK = np.arange(8) % 3
AT = np.array([0.0, 0.35, 0.9])
RUNS, REPEATS, TRIALS, FLOOR = 300, 4, 10, -0.2
KINDS = ["single", "stated", "replicates", "sems", "clipped", "rare", "binary", "counts"]


def model_for(kind, shape):
    """The placeholder results only set up the record."""
    y, options = 0.5 + 0.1 * np.sin(7 * X), {}
    if kind == "stated":
        options = {"noise": 0.1}
    elif kind == "blocks":
        options = {"block": BLOCK}
    elif kind == "sems":
        options = {"sem": 0.1}
    elif kind == "replicates":
        options = {"sem": 0.1, "replicates": REPEATS}
    elif kind in ("binary", "counts"):
        y, options = y.round(1), {"noise": kind, "replicates": TRIALS}
    data = draws_of(fit_convex(X, y, shape=shape, **options)).data
    centre = {"binary": 0.5, "counts": 1.0}.get(kind, 0.0)
    frame = Frame(centre, 0.5 if kind == "binary" else 1.0, 0.5, X, len(X))
    model = Model.of(data, rows_of(data, block_ids([data])), frame)
    record = model.record
    record.blocks = 1 + record.block.max()
    record.height[: len(X)], record.pilot_square[:] = X[::-1] ** 2, 0
    record.height_halvings, record.most_noise_rise = 2, 0.5  # so that some atoms are faint
    record.allows_rare = kind not in ("clipped", "binary", "counts", "blocks")
    if kind == "clipped":
        record.floor = record.clipped_at[0] = FLOOR
        record.prior.noise[:] = -2, 0.5  # in little noise, imputed readings pin the atoms for long
    if kind == "rare":  # often, and in so much noise that one chain can visit every reading of it
        record.prior.rare_odds, record.prior.noise[:], record.tied_variance = 5, (-1.5, 0.3), 0.04
    return model


def draws_from_the_prior(record, random, size=60_000):
    """By rejection, with none of the chain's moves."""
    prior, draws = record.prior, prior_atoms(record, size, random)
    draws["weights"][:, 0] = random.normal(0, priors.LEVEL_SD, size)
    draws["blocks"] = random.standard_normal(draws["blocks"].shape) * (record.blocks > 1)
    draws["traits"][:, : records.SHIFT] = random.standard_normal((size, records.SHIFT))
    understated = random.random(size) < special.expit(np.log(priors.UNDERSTATED_ODDS))
    draws["learns_noise"] = understated | (record.stated_variance == 0)
    draws["has_rare"] = random.random(size) < record.allows_rare / (1 + 1 / prior.rare_odds)
    draws["rare"] = random.standard_normal(draws["rare"].shape)

    # Each result is rare or not, and at most one is a slip. A rare kind needs enough results.
    rare = random.random((size, len(X))) < curves_at(record, draws, draws, X, RARE_CHANCE)
    odds = priors.SLIP_ODDS[0] / (priors.SLIP_ODDS[1] + len(X)) * record.allows_rare
    slips = np.floor(random.random(size) * (1 / (odds + 1e-300) + len(X)))[:, None] == range(len(X))
    rare &= ~slips
    tied = special.ndtr(draws["rare"][:, records.IS_CONSTANT]) < priors.TIED_CHANCE
    enough = rare.sum(axis=1) >= np.where(tied, priors.LEAST_TIED, priors.LEAST_RARE)
    enough &= rare.sum(axis=1) <= len(X) - priors.LEAST_RARE

    nodes = record.position[record.check_order[: record.checked]]
    curves = curves_at(record, draws, draws, nodes)
    within = (curves.min(axis=1) >= record.floor) & (curves.max(axis=1) <= record.ceiling)
    flags, count = flags_of_rows(nodes, curves), draws["terms"] - 1
    factors = np.exp(record.log_factors[flags] + count * record.log_factors_per_atom[flags])
    factors **= np.where(draws["has_rare"], priors.SHAPE_POWER_IF_RARE, 1)
    kept = within & (enough | ~draws["has_rare"]) & (random.random(size) < factors)
    return draws[kept][:RUNS, None], rare[kept][:RUNS], slips[kept][:RUNS]


def in_blocks(curve, z, random):
    """Each block is scaled about a pivot, and then raised. The changes sum to zero."""
    if special.ndtr(z[0]) >= priors.BLOCKS_DIFFER:
        return curve
    laws = priors.BLOCK_LEVEL, priors.BLOCK_SCALE
    sds = [np.exp(law.mean + law.sd * own) for law, own in zip(laws, z[1:3], strict=True)]
    changes = random.normal(0, sds, (3, 2))
    level, scale = (changes - changes.mean(axis=0))[BLOCK].T
    return curve + level + scale * (curve - priors.BLOCK_PIVOT_SD * z[3])


def set_results(model, kind, draw, rare, slips, random):
    record, size = model.record, len(X)
    curve, observed = curves_at(record, draw, draw, X, ORDINARY)[0], record.observed[:size]
    noise = noise_at(record, draw, X, record.height[:size])
    if kind in ("binary", "counts"):
        rate = model.centre + model.unit * curves_at(record, draw, draw, X)[0]
        if kind == "binary":
            observed[:] = random.binomial(TRIALS, rate) / TRIALS
        else:
            total = random.gamma(TRIALS / noise.dispersion[0], noise.dispersion[0] * rate)
            observed[:] = random.poisson(total) / TRIALS
        record.freedom[:] = record.own_variance[:] = 0
        model.set_pilot(None)
        return
    z, variance = draw["traits"][0], noise.variance[0]
    of_rare = variance / record.weight[:size] * noise.spread[0] + noise.least_variance[0]
    if kind in ("sems", "replicates"):
        (mean, sd), spread = priors.SEM_SPREAD, z[records.SEM_SPREAD]
        freedom = priors.LEAST_FREEDOM + np.exp(
            mean + sd * (spread + priors.HEAVY_TAIL * spread**3)
        )
        variance = variance * freedom / random.chisquare(freedom, size)
        behind, bias, (mean, sd) = REPEATS - 1, 1, priors.SEM_FREEDOM
        if kind == "sems":
            behind = priors.LEAST_SEM_FREEDOM + np.exp(mean + sd * z[records.SEM_FREEDOM])
            bias = min(np.exp(priors.SEM_BIAS * z[records.SEM_BIAS] ** 3), priors.MOST_SEM_BIAS)
        record.own_variance[:size] = bias * variance * random.chisquare(behind, size) / behind
    if kind == "blocks":
        curve = in_blocks(curve, draw["blocks"][0], random)
    observed[:] = random.normal(curve, np.sqrt(variance / record.weight[:size]))
    observed[rare] = random.normal(noise.intercept[0] + noise.slope[0] * curve, of_rare**0.5)[rare]
    sizes = np.expm1(np.minimum(random.pareto(1, size), 20)) * random.choice([-1, 1], size)
    observed[slips] = sizes[slips]
    model.values[:] = observed
    model._set_slips()
    if kind == "clipped":
        record.side[:size], observed[:] = -1 * (observed < FLOOR), np.maximum(observed, FLOOR)
        record.log_slip_odds[:], record.suspicion[:] = -np.inf, 0


def summaries(record, draws):
    """The curve at a few places, its atoms, its noise, its rare results, and its blocks' law."""
    values, chance = (curves_at(record, draws, draws, AT, what) for what in (CURVE, RARE_CHANCE))
    noise = draws["traits"][:, records.NOISE_SD]
    return np.column_stack([values, draws["terms"], noise, chance[:, 1], draws["blocks"][:, :2]])


def least_p_value(kind, shape, **wrong):
    """``wrong`` multiplies some of the prior's odds, in the chain alone."""
    random, model, ranks = np.random.default_rng(sampling.SEED), model_for(kind, shape), []
    truths = draws_from_the_prior(model.record, random)
    assert len(truths[0]) == RUNS
    for name, factor in wrong.items():
        model.record.prior[name] *= factor
    for truth, rare, slips in zip(*truths, strict=True):
        set_results(model, kind, truth, rare, slips, random)
        chains = Chains([model], 1, seed=random.integers(2**32))
        for robust, strict in ((False, True), (True, True), (True, False)):
            chains.set_target(robust, strict, aimed=robust and strict)
            (pilot,) = chains.run(30, 6)
            if kind in ("binary", "counts") and strict:  # this changes only the proposals
                model.set_pilot(partial(pilot.standard, rows=np.s_[15:], what=ORDINARY))
        gaps = summaries(model.record, chains.run(39, 15)[0].records)
        gaps -= summaries(model.record, truth)
        ties = random.random(gaps.shape[1]) * (1 + np.sum(gaps == 0, axis=0))
        ranks.append((np.sum(gaps < 0, axis=0) + ties) / 40)
    return min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
class TestCalibration:
    @pytest.mark.slow
    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize("shape", ["convex", "valley", "sigmoid", "auto"])
    def test_each_likelihood_and_family(self, kind, shape):
        assert least_p_value(kind, shape) > 0.024 / 256  # there are 256 such p-values

    @pytest.mark.slow
    @pytest.mark.parametrize("shape", ["convex", "auto"])
    def test_blocks(self, shape):
        assert least_p_value("blocks", shape) > 0.0005

    @pytest.mark.slow
    def test_it_fails_if_the_ratio_of_births_and_deaths_is_wrong(self):
        assert least_p_value("single", "auto", more_atoms=0.6) < 1e-6

    @pytest.mark.slow
    def test_it_fails_if_that_of_the_rare_kind_is_wrong(self):
        assert least_p_value("rare", "auto", rare_odds=0.1) < 1e-6
