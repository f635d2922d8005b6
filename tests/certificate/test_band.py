import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    GRID,
    assert_covers,
    convex_variable,
    decay,
    drive,
    noisy,
    real_data,
    seeds,
)

from ax_convex import ConvexWarning, SecantSampler, fit_convex
from ax_convex.benchmark.cases.curves import NAMED, random_convex
from ax_convex.benchmark.measures import coverage
from ax_convex.certificate.band import Band
from ax_convex.certificate.intervals import Intervals
from ax_convex.curve.curve import certificate_of

pytestmark = pytest.mark.usefixtures("short_chains")

directions = st.sampled_from([0, 1, -1])


def linear_program_edges(intervals, at, direction=0, limits=None):
    """The least and the greatest f(at) over convex f that meet every interval."""
    x = np.union1d(intervals.position, [0, 0.5, 1, at])
    values, constraints = convex_variable(x, direction)
    at_points = values[np.searchsorted(x, intervals.position)]
    averaging = np.array([intervals.average(row) for row in np.eye(len(intervals.position))]).T
    constraints += [
        averaging @ at_points >= intervals.lower,
        averaging @ at_points <= intervals.upper,
    ]
    if limits:
        constraints += [values >= limits[0], values <= limits[1]]
    target = values[np.searchsorted(x, at)]
    goals = cvxpy.Minimize(target), cvxpy.Maximize(target)
    return [cvxpy.Problem(goal, constraints).solve(solver="HIGHS") for goal in goals]


@settings(max_examples=25)
@given(seeds, directions, st.sampled_from([None, (0.0, 1.0)]), st.integers(1, 9))
@pytest.mark.slow
def test_edges_equal_the_linear_program(seed, direction, limits, size):
    random = np.random.default_rng(seed)
    x = np.sort(random.choice(21, size, replace=False)) / 20
    truth = {0: random_convex(seed)(x), 1: decay(1 - x), -1: decay(x)}[direction]
    lower, upper = truth - random.uniform(0, 0.2, size), truth + random.uniform(0, 0.2, size)
    intervals = Intervals.pointwise(x, lower, upper)
    band = Band([intervals], direction, limits or (-np.inf, np.inf))
    for at in [0.0, 1.0, x[size // 2], *random.random(3)]:
        edges = band.lower(np.array([at]))[0], band.upper(np.array([at]))[0]
        np.testing.assert_allclose(
            edges, linear_program_edges(intervals, at, direction, limits), atol=1e-6
        )


def test_pooled_edges_hold_the_linear_program_and_are_close_to_it(random):
    x = np.linspace(0, 1, 65)
    curve = fit_convex(x, random.normal(decay(x), 0.1), noise=0.1)
    at = np.linspace(0.01, 0.99, 12)
    intervals = certificate_of(curve).band.intervals[0]
    least, greatest = np.transpose([linear_program_edges(intervals, point) for point in at])
    lower, upper = curve.band(at)
    assert np.all((lower <= least + 1e-7) & (upper >= greatest - 1e-7))
    assert np.mean(upper - lower) < 1.2 * np.mean(greatest - least)


@settings(max_examples=12)
@given(seeds, st.sampled_from(["auto", "least_squares", "projection"]))
def test_error_bound_is_the_sup_distance_to_the_edges(seed, estimator):
    random = np.random.default_rng(seed)
    x = np.repeat([0, 1, *random.random(8)], 10)
    curve = fit_convex(
        x, random.normal(random_convex(seed)(x), 0.05), noise=0.05, estimator=estimator, delta=1e-3
    )
    at = np.concatenate([np.linspace(0, 1, 200_001), x + 1e-12, x - 1e-12]).clip(0, 1)
    distance = np.abs(np.array(curve.band(at)) - curve(at)).max()
    assert distance <= curve.error_bound + 1e-12
    assert curve.error_bound == pytest.approx(distance, rel=1e-3)


def test_edges_are_infinite_where_the_data_say_nothing():
    x = np.array([0.2, 0.4, 0.6])
    curve = fit_convex(x, decay(x), noise=0.01, bounds=(0, 1))
    assert curve.band(0.7)[1] == curve.band(0.1)[1] == curve.error_bound == np.inf
    assert np.isfinite(curve.band(0.7)[0])
    assert curve.band(1.5) == (-np.inf, np.inf)
    falling = fit_convex(x, decay(x), noise=0.01, bounds=(0, 1), monotone="decreasing")
    assert falling.band(0.9)[1] == pytest.approx(falling.band(0.6)[1])


def test_single_observations_gain_from_pooling(random):
    x, truth = np.linspace(0, 1, 10_000), NAMED["quadratic"]
    curve = fit_convex(x, random.normal(truth(x), 0.1), noise=0.1)
    lower, upper = curve.band(np.linspace(0.1, 0.9, 2001))
    assert np.max(upper - lower) / 2 < 0.1
    assert_covers(curve, truth)


def misses(model, policy, runs):
    return sum(coverage.run_once(model, policy, seed, 120)["missed"] for seed in range(runs))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.slow
class TestCoverage:
    @pytest.mark.parametrize(
        ("model", "design"), [case for case in coverage.cases() if coverage.MODELS[case[0]].covered]
    )
    def test_the_band_seldom_misses_at_any_look(self, model, design):
        assert misses(model, design, 20) <= (model != "none")

    def test_control_a_band_made_too_narrow_does_miss(self):
        assert misses("control: noise stated as SD / 2", "auto", 20) >= 5

    def test_control_an_estimated_sd_taken_as_known_does_miss(self):
        assert misses("control: constant, with the SD plugged in", "chasing", 20) >= 3


def sigmoid(x):
    return 1 / (1 + np.exp(-12 * (x - 0.5)))


def bump(x):
    return np.exp(-(((x - 0.31) / 0.05) ** 2) / 2)


@pytest.mark.parametrize("noise", [0.03, None])
@pytest.mark.parametrize("truth", [sigmoid, bump])
@pytest.mark.slow
def test_a_wrong_shape_is_caught_within_400_samples(truth, noise):
    for seed in range(10):
        sampler = SecantSampler(noise=noise)
        drive(sampler, noisy(truth, 0.03, seed), 400, batch=8)
        with pytest.warns(ConvexWarning, match="No convex curve fits.* x = 0"):
            curve = sampler.curve()
        assert curve.shape_violated and curve.error_bound == np.inf and not curve.certified


@pytest.mark.slow
def test_the_warning_comes_once_suggests_the_other_shape_and_sampling_goes_on():
    sampler, measure = SecantSampler(noise=0.03), noisy(lambda x: 1 - NAMED["quadratic"](x), 0.03)
    drive(sampler, measure, 30)
    with pytest.warns(ConvexWarning, match="try shape='concave'"):
        sampler.curve()
    drive(sampler, measure, 30)
    assert sampler.curve().shape_violated  # a second warning would be an error here
    assert np.isfinite(sampler.curve()(GRID)).all()


def test_a_wrong_direction_is_named():
    with pytest.warns(ConvexWarning, match="without monotone='increasing'"):
        fit_convex(GRID, decay(GRID), noise=0.01, monotone="increasing")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("chwirut1", {}),
        ("delay_discounting", {"noise": "binary"}),
        ("golf_putts", {"noise": "binary"}),
        ("sp500_calls", {"noise": 0.5}),
        ("wheat_nitrogen", {"shape": "concave", "noise": 1.0}),
    ],
)
def test_real_data_give_a_finite_band_around_the_curve(name, options):
    table = real_data(name)
    curve = fit_convex(table.x, table.y, **options)
    frame = curve.to_frame()
    assert curve.certified and np.isfinite(curve.error_bound)
    assert np.all((frame.lower <= frame.estimate + 1e-9) & (frame.estimate <= frame.upper + 1e-9))
