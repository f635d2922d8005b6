import math

import numpy as np
import pytest
from hypothesis import given, settings
from support import GRID, assert_convex, decay, drive, noisy, seeds

from ax_convex import SecantSampler, fit_convex, theory
from ax_convex.benchmark.cases.curves import NAMED, random_convex

pytestmark = pytest.mark.usefixtures("short_chains")

few = settings(max_examples=8)


def gaps(truth, intervals):
    left, right = intervals.T
    return (truth(left) + truth(right)) / 2 - truth((left + right) / 2)


def test_quadratic_closed_forms():
    curve, omega = NAMED["quadratic"], math.sqrt(2 * 0.001 / 8)
    np.testing.assert_allclose(
        theory.local_modulus(curve, [0.3, 0.5, 0.001], 0.001), [omega, omega, 0.001]
    )
    assert theory.t_left(curve, 0.001) == pytest.approx(omega) == theory.t_right(curve, 0.001)
    assert theory.average_complexity(curve, 0.001) == pytest.approx(1 + (1 - 2 * omega) / omega)
    assert theory.maximum_complexity(curve, 0.001) == pytest.approx(1 + 1 / omega)
    assert len(theory.packing(curve, 0.001).intervals) == math.floor(1 / (2 * omega)) - 2


@pytest.mark.parametrize("epsilon", [1e-2, 1e-5])
def test_a_kink_is_logarithmic_on_average_and_inverse_at_worst(epsilon):
    def vee(x):
        return abs(x - 0.5)

    assert theory.local_modulus(vee, 0.4, epsilon) == pytest.approx(0.1 + epsilon)
    assert theory.average_complexity(vee, epsilon) == pytest.approx(
        1 + 2 * math.log((0.25 + epsilon / 2) / epsilon), rel=1e-3
    )
    assert theory.maximum_complexity(vee, epsilon) == pytest.approx(1 + 1 / epsilon, rel=0.01)


def test_a_line_has_complexity_one():
    def line(x):
        return 2 * x

    assert theory.average_complexity(line, 0.01) == theory.maximum_complexity(line, 0.01) == 1
    assert theory.t_left(line, 0.01) == 0.5 and len(theory.packing(line, 0.01).intervals) == 0
    assert theory.oracle_allocation(line, 0.01, noise=0).points.tolist() == [0, 0.5, 1]


def test_units_sign_scalar_functions_and_fitted_curves():
    expected = theory.average_complexity(decay, 0.01)
    moved = {"bounds": (10, 30), "shape": "concave"}
    assert theory.average_complexity(
        lambda x: -3 * math.exp((10 - x) / 4), 0.03, **moved
    ) == pytest.approx(expected)
    fitted = fit_convex(10 + 20 * GRID, -decay(GRID), noise=0, shape="concave")
    assert theory.average_complexity(fitted, 0.01) == pytest.approx(expected, rel=0.01)
    assert theory.t_left(fitted, 0.01) == pytest.approx(20 * theory.t_left(decay, 0.01), rel=0.01)


@few
@given(seeds)
def test_change_of_scale_inequalities(seed):
    truth = random_convex(seed)
    x = np.linspace(theory.t_left(truth, 0.01), 1 - theory.t_right(truth, 0.01), 30)
    coarse, fine = (theory.local_modulus(truth, x, epsilon) for epsilon in (0.01, 0.002))
    assert np.all((0.2 * coarse <= fine + 1e-12) & (fine <= coarse))
    ends = sum(math.log(t(truth, 0.01) / t(truth, 0.002)) for t in (theory.t_left, theory.t_right))
    base = theory.average_complexity(truth, 0.01) + ends
    assert base <= theory.average_complexity(truth, 0.002) * 1.001 <= 5 * base
    assert theory.average_complexity(truth, 0.01) <= theory.maximum_complexity(truth, 0.01)


@few
@given(seeds)
def test_packing_theorem_and_its_alternatives(seed):
    truth, epsilon = random_convex(4 * seed), 2e-4
    packing = theory.packing(truth, epsilon)
    intervals = packing.intervals
    np.testing.assert_allclose(gaps(truth, intervals), epsilon, rtol=1e-6)
    np.testing.assert_array_equal(intervals[1:, 0], intervals[:-1, 1])
    assert intervals[0, 0] == pytest.approx(2 * theory.t_left(truth, epsilon))
    assert intervals[-1, 1] <= 1 - 2 * theory.t_right(truth, epsilon) + 1e-9
    assert len(intervals) >= packing.lower_bound
    flags = np.arange(len(intervals)) % 2
    first, second, x = (
        packing.alternative(flags),
        packing.alternative(1 - flags),
        np.union1d(GRID, intervals.mean(1)),
    )
    assert_convex(first)
    assert epsilon * (1 - 1e-6) <= np.abs(first(x) - second(x)).max() <= 2 * epsilon


def test_the_packing_bound_is_not_vacuous():
    assert theory.packing(NAMED["quadratic"], 1e-4).lower_bound == math.ceil((200 - 1) / 4 - 2)


def test_oracle_test_accepts_the_curve_and_rejects_a_distant_one(random):
    truth = NAMED["hinge"]
    oracle = theory.oracle_allocation(truth, 0.01, noise=0.1, delta=0.1)
    assert oracle.total_samples == 5 * oracle.samples_per_point
    assert oracle.samples_per_point == math.ceil(800 * math.log(40 * len(oracle.points)))
    assert (
        gaps(truth, np.column_stack([oracle.points[:-1:2], oracle.points[2::2]])).max()
        <= 0.01 + 1e-9
    )

    def rejections(curve):
        sd = 0.1 / math.sqrt(oracle.samples_per_point)
        return np.mean(
            [oracle.rejects(random.normal(curve(oracle.points), sd)) for _ in range(500)]
        )

    assert rejections(truth) <= 0.05
    assert rejections(lambda x: np.maximum(truth(x), 0.125 - x / 8)) >= 0.95


def test_sample_complexities_have_the_papers_rates_on_the_hinge():
    coarse, fine = (
        theory.sample_complexity(NAMED["hinge"], epsilon, noise=0.1) for epsilon in (1e-3, 1e-4)
    )
    assert math.log10(fine.passive / coarse.passive) == pytest.approx(3, abs=0.05)
    assert math.log10(fine.lower / coarse.lower) == pytest.approx(2, abs=0.05)
    assert 2 < math.log10(fine.upper / coarse.upper) < 2.3


@pytest.mark.slow
def test_plan_agrees_with_a_real_run_and_tells_when_adapting_pays():
    truth = NAMED["sqrt"]
    plan = theory.plan_trials(truth, 0.05, noise=0.02, runs=3, max_trials=100_000)
    assert plan.adapting_pays and "pays" in str(plan)
    sampler, measure = SecantSampler(noise=0.02), noisy(truth, 0.02)
    drive(sampler, measure, int(plan.trials / 2), batch=5)
    assert sampler.curve().error_bound > 0.05
    drive(sampler, measure, int(plan.trials * 1.5), batch=5)
    assert sampler.curve().error_bound < 0.05
    assert not theory.plan_trials(
        lambda x: x, 0.05, noise=0.05, runs=3, max_trials=10_000
    ).adapting_pays
    assert theory.plan_trials(truth, 1e-3, noise="binary", runs=1, max_trials=100).trials == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.average_complexity(np.sqrt, 0.1), "not convex"),
        (lambda: theory.t_left(decay, 0), "positive"),
        (lambda: theory.local_modulus(decay, 2, 0.1), "bounds"),
        (lambda: theory.plan_trials(decay, 0.1, noise=None), "needs a noise"),
        (lambda: theory.plan_trials(np.exp, 0.1, noise="binary"), "within"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_plans_follow_the_cheaper_certificates():
    def trials(**options):
        return theory.plan_trials(lambda x: x**2, 0.1, runs=1, max_trials=5000, **options).trials

    stated = trials(noise=0.05)
    assert trials(noise=0.05, estimator="minimax") < 0.7 * stated
    assert 0.7 * stated < trials(noise="constant", sd=0.05) < 2.5 * stated
    with pytest.raises(ValueError, match="needs sd"):
        trials(noise="constant")
