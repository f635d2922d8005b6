"""The contract that every policy meets."""

import numpy as np
import pytest
from support import (
    GRID,
    POLICIES,
    assert_convex,
    assert_covers,
    decay,
    drive,
    ignoring_findings,
    noisy,
)

from ax_convex import SecantSampler
from ax_convex.benchmark.cases.curves import NAMED, curve_named, sup_error
from ax_convex.benchmark.rivals.methods import METHODS

every_policy = pytest.mark.parametrize("policy", POLICIES)
every_noise = pytest.mark.parametrize("noise", [0.05, 0, None])


def sd_of(noise):
    return 0.05 if noise is None else noise


@every_policy
@every_noise
@pytest.mark.parametrize(
    ("start", "length", "scale", "shift"),
    [(-3.3, 7.1, -40.0, 5.0), (0, 1, 1e-12, 0), (0, 1, 1e12, 0)],
)
@pytest.mark.usefixtures("short_chains")
def test_units_and_sign_change_nothing(policy, noise, start, length, scale, shift):
    plain, measure = SecantSampler(noise=noise, policy=policy), noisy(decay, sd_of(noise))
    shape = "convex" if scale > 0 else "concave"
    other = SecantSampler(
        (start, start + length), noise=noise and noise * abs(scale), policy=policy, shape=shape
    )
    for _ in range(40):
        x, moved = plain.ask(3), other.ask(3)
        np.testing.assert_allclose((moved - start) / length, x, atol=1e-12)
        plain.tell(x, y := measure(x))
        other.tell(moved, scale * y + shift)
    first, second, at = plain.curve(), other.curve(), start + length * GRID[1:-1] + 1e-9
    np.testing.assert_allclose((second(at) - shift) / scale, first(GRID[1:-1]), atol=1e-7)
    np.testing.assert_allclose(second.sem(at) / abs(scale), first.sem(GRID[1:-1]), atol=1e-7)
    assert second.error_bound / abs(scale) == pytest.approx(first.error_bound, rel=1e-6)


@every_policy
@every_noise
def test_a_batch_equals_single_asks_and_counts_as_pending(policy, noise):
    first, second = (SecantSampler(noise=noise, policy=policy) for _ in range(2))
    for sampler in (first, second):
        assert drive(sampler, noisy(decay, sd_of(noise)), 30, batch=10)[:3].tolist() == [0, 1, 0.5]
    batch = first.ask(20)
    np.testing.assert_array_equal(batch, [second.ask()[0] for _ in range(20)])
    assert len(set(batch)) >= 3
    first.cancel(batch)
    np.testing.assert_array_equal(first.ask(20), batch)


@pytest.mark.parametrize(
    ("policy", "noise"), [("auto", 0.1), ("auto", None), ("auto", 0), ("paper", 0)]
)
def test_a_first_batch_spreads_over_the_range(policy, noise):
    x = np.unique(SecantSampler(noise=noise, policy=policy).ask(100))
    assert x[0] == 0 and x[-1] == 1 and np.diff(x).max() <= 1 / 8


@every_policy
@every_noise
@pytest.mark.usefixtures("short_chains")
def test_foreign_points_are_welcome_and_the_bound_holds(random, policy, noise):
    sampler, measure = SecantSampler(noise=noise, policy=policy), noisy(decay, sd_of(noise))
    sampler.tell(x := random.random(20), measure(x))
    sampler.tell(0.3, measure(0.3))
    drive(sampler, measure, 300, batch=7)
    assert_covers(curve := sampler.curve(), decay)
    assert_convex(curve)
    assert curve.certified and sup_error(curve, decay) < 0.15


@every_policy
@pytest.mark.usefixtures("short_chains")
def test_bad_input_leaves_the_state_as_it_was(policy):
    first, second = (SecantSampler(noise=0.1, policy=policy) for _ in range(2))
    for sampler in (first, second):
        drive(sampler, noisy(decay, 0.1), 10)
    x = first.ask(2)
    second.ask(2)
    for bad in [
        (x, [0.1, np.nan]),
        ([x[0], 2], [0, 0]),
        (x, [0, 0], [1, -1]),
        (x, [0]),
        (x, ["a", "b"]),
    ]:
        with pytest.raises(ValueError):
            first.tell(*bad)
    for n in (-1, 1.5, 10**9):
        with pytest.raises(ValueError):
            first.ask(n)
    np.testing.assert_array_equal(first.ask(5), second.ask(5))
    assert first.curve()(0.3) == second.curve()(0.3)


@every_policy
@pytest.mark.parametrize("noise", [0.01, 0, None])
@pytest.mark.parametrize("truth", [lambda x: 0 * x, lambda x: 0 * x + 7, lambda x: 3 * x - 1])
@ignoring_findings
@pytest.mark.usefixtures("short_chains")
def test_constant_and_straight_curves(policy, noise, truth):
    sampler = SecantSampler(noise=noise, policy=policy)
    drive(sampler, truth, 60, batch=4)
    curve = sampler.curve()
    counted = "counted_values" in [found.name for found in curve.findings]  # sixty zeros may be
    assert not curve.shape_violated and sup_error(curve, truth) < (0.03 if counted else 0.005)
    assert_covers(curve, truth)


@every_policy
@pytest.mark.parametrize("noise", [0.01, 0])
def test_x_near_a_billion(policy, noise):
    def truth(x):
        return decay(x - 1e9)

    sampler = SecantSampler((1e9, 1e9 + 1), noise=noise, policy=policy)
    drive(sampler, noisy(truth, noise), 200, batch=5)
    assert_covers(sampler.curve(), truth, 1e9 + GRID)
    assert sampler.curve().error_bound < 0.3


@every_policy
@pytest.mark.parametrize("end", [0, 1])
def test_splitting_stops_at_a_jump_and_the_bound_stays_honest(policy, end):
    def truth(x):
        return (x == end) + (x - 0.5) ** 2

    sampler = SecantSampler(noise=0, policy=policy)
    x = drive(sampler, truth, 250)
    assert len(set(x)) == 250 and 0 < np.abs(x[x != end] - end).min() < 1e-14
    assert_covers(sampler.curve(), truth, np.append(GRID, abs(end - 2e-16)))


def test_before_any_data_there_is_no_estimate_and_no_bound():
    curve = SecantSampler(noise=0.1).curve()
    assert curve.error_bound == np.inf and curve.band(0.5) == (-np.inf, np.inf)
    with pytest.raises(ValueError, match="at least one observation"):
        curve(0.5)


class TestDefaultPolicy:
    @every_noise
    def test_the_order_of_the_data_does_not_matter(self, random, noise):
        x = drive(SecantSampler(noise=noise), noisy(decay, sd_of(noise)), 60)
        y, first, second = (
            random.normal(decay(x), sd_of(noise)),
            SecantSampler(noise=noise),
            SecantSampler(noise=noise),
        )
        first.tell(x, y)
        for row in random.permutation(60):
            second.tell(x[row], y[row])
        np.testing.assert_array_equal(first.ask(10), second.ask(10))

    def test_it_homes_in_on_a_kink(self):
        x = np.unique(drive(SecantSampler(noise=0.01), noisy(NAMED["vee"], 0.01), 500, batch=5))
        assert np.abs(x - 0.37).min() < 0.002 and len(x) < 50

    def test_it_builds_on_a_dense_foreign_design(self, random):
        sampler, truth = SecantSampler(noise=0.05), NAMED["sqrt"]
        sampler.tell(x := random.uniform(0.02, 1, 2000), random.normal(truth(x), 0.05))
        asked = drive(sampler, noisy(truth, 0.05), 200, batch=10)
        assert np.mean(asked < 0.05) > 6 * 0.05 and sup_error(sampler.curve(), truth) < 0.04

    @pytest.mark.slow
    def test_with_unknown_noise_a_dozen_trials_give_a_fair_estimate(self):
        errors = {None: [], 0.03: []}
        for seed in range(12):
            for noise, found in errors.items():
                sampler, truth = SecantSampler(noise=noise), curve_named(f"random-{3000 + seed}")
                drive(sampler, noisy(truth, 0.03, seed), 12)
                found.append(sup_error(sampler.curve(), truth))
        assert np.median(errors[None]) < min(0.1, 1.5 * np.median(errors[0.03]))

    @pytest.mark.slow
    def test_it_beats_the_practical_variant_and_the_anchored_design(self):
        def score(method):
            runs = [
                (truth, METHODS[method](truth, 0.01, [400], np.random.default_rng(0)))
                for truth in NAMED.values()
            ]
            return np.exp(np.mean([np.log(sup_error(next(fits), truth)) for truth, fits in runs]))

        assert score("ours") < 0.8 * min(score("paper_practical"), score("anchored"))


@pytest.mark.filterwarnings("ignore::ax_convex.ConvexWarning")
@pytest.mark.parametrize("options", [{}, {"goal": "optimum", "shape": "convex"}], ids=str)
@pytest.mark.slow
def test_once_the_shape_has_failed_the_trials_find_both_dips(options):
    sampler = SecantSampler(**options)
    asked = drive(sampler, noisy(lambda x: np.cos(4 * np.pi * x) + 0.3 * x, 0.05), 35)
    assert "lack_of_fit" in [found.name for found in sampler.curve().findings]
    assert sampler.curve().optimum().x == pytest.approx(0.25, abs=0.04)
    assert options or np.diff(np.unique(asked)).max() <= 0.125
