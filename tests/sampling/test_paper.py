from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import GRID, decay, drive, noisy, seeds

from ax_convex import SecantSampler
from ax_convex.benchmark.cases.curves import NAMED, random_convex, sup_error
from ax_convex.data.domain import Domain
from ax_convex.sampling.paper.noisy import dyadic
from ax_convex.sampling.paper.radii import RADII, share_of_delta
from ax_convex.sampling.paper.tree import Leaf
from ax_convex.theory import average_complexity

pytestmark = pytest.mark.usefixtures("short_chains")


def gap(truth, left, right):
    return (truth(left) + truth(right)) / 2 - truth((left + right) / 2)


@given(seeds, st.integers(0, 60), st.integers(2, 40), st.sampled_from([None, 2]))
def test_secant_lemma(seed, start, length, digits):
    truth, left, right = random_convex(seed), start / 100, (start + length) / 100
    leaf = Leaf.spanning(left, right, Domain(0, 1, digits=digits))
    x = np.append(np.linspace(left, right, 2001), leaf.middle)
    error = np.max(np.interp(x, [left, right], [truth(left), truth(right)]) - truth(x))
    middle_gap = leaf.secant_gap(truth(left), truth(leaf.middle), truth(right))
    assert middle_gap - 1e-12 <= error <= leaf.reach * middle_gap + 1e-12
    assert digits or leaf.reach == pytest.approx(2)


@settings(max_examples=15)
@given(seeds, st.sampled_from(["paper", "paper_practical"]), st.sampled_from([0.1, 0.5, 2.0]))
@pytest.mark.slow
def test_tree_invariants_hold_at_every_step(seed, policy, beta):
    sampler, measure = (
        SecantSampler(noise=0.002, policy=policy, beta=beta),
        noisy(random_convex(seed), 0.002, seed),
    )
    tree = sampler._study.policy
    for _ in range(120):
        drive(sampler, measure, 1)
        assert (tree.leaves[0].left, tree.leaves[-1].right) == (0, 1)
        assert all(a.right == b.left for a, b in pairwise(tree.leaves))
        assert set(tree.points) == {x for leaf in tree.leaves for x in leaf.points}
        assert sum(point.delta for point in tree.points.values()) <= 0.05
        for leaf in tree.leaves:
            left, right, middle = (tree.points[x] for x in leaf.points)
            assert leaf.middle == (leaf.left + leaf.right) / 2
            if None not in (left.mean, middle.mean, right.mean):
                radius = 0.002 * (middle.radius + max(left.radius, right.radius) / 2)
                assert (left.mean + right.mean) / 2 - middle.mean <= (1 + beta) * radius + 1e-12
    assert len(tree.leaves) > 1


def test_shares_of_delta_sum_to_at_most_one():
    total = 3 * share_of_delta(1) + sum(2 * share_of_delta(leaves) for leaves in range(2, 100_000))
    assert 0.9999 < total <= 1


@settings(max_examples=15)
@given(seeds, st.sampled_from([0.03, 0.003]))
def test_algorithm_1_is_within_two_epsilon_when_the_paper_says(seed, epsilon):
    truth, leaves = random_convex(seed), [(0.0, 1.0)]
    while gap(truth, *(worst := max(leaves, key=lambda leaf: gap(truth, *leaf)))) > epsilon:
        leaves.remove(worst)
        leaves += [(worst[0], np.mean(worst)), (np.mean(worst), worst[1])]
    sampler = SecantSampler(noise=0, policy="paper")
    x = drive(sampler, truth, 2 * len(leaves) + 1)
    assert set(x) == {point for leaf in leaves for point in (*leaf, np.mean(leaf))}
    assert len(x) <= 9 + 6 * average_complexity(truth, epsilon / 2)
    curve = sampler.curve()
    assert sup_error(curve, truth) <= curve.error_bound <= 2 * epsilon
    assert curve.error_bound == pytest.approx(2 * gap(truth, *worst), abs=1e-9)


@pytest.mark.parametrize("radius", list(RADII))
@pytest.mark.slow
def test_epsilon_holds_at_every_step_and_never_rises(radius):
    for seed in range(20):
        truth, sampler = (
            random_convex(seed),
            SecantSampler(noise=0.02, policy="paper", radius=radius),
        )
        measure, bounds = noisy(truth, 0.02, seed), []
        for _ in range(60):
            drive(sampler, measure, 1)
            bounds.append((curve := sampler.curve()).error_bound)
            assert sup_error(curve, truth, GRID) <= bounds[-1]
        assert bounds[1] == np.inf and np.isfinite(bounds[-1])
        assert all(later <= earlier + 1e-10 for earlier, later in pairwise(bounds))


def test_first_epsilon_and_projection_by_hand():
    sampler = SecantSampler(noise=1.0, policy="paper", radius="simple", delta=0.06)
    sampler.tell([0, 1, 0.5], [3, 1, 0])
    phi = np.sqrt(16 * np.log(1 / 0.01))
    assert sampler.curve().error_bound == pytest.approx(4 * (1.5 * phi + 2))
    assert sampler.curve()(0.5) == pytest.approx(2)  # the secant of the only leaf


@pytest.mark.parametrize("radius", list(RADII))
def test_radii_hold_at_all_times(random, radius):
    counts = np.arange(1, 1001)
    means = random.normal(size=(2000, 1000)).cumsum(1) / counts
    assert np.any(abs(means) > [RADII[radius](n, 0.1) for n in counts], axis=1).mean() <= 0.1


def test_practical_variant_alternates_with_dyadic_points():
    assert [dyadic(i) for i in range(7)] == [0, 1, 0.5, 0.25, 0.75, 0.125, 0.375]
    x = drive(SecantSampler(noise=10.0, policy="paper_practical"), decay, 17)
    assert x[3::2].tolist() == [dyadic(i) for i in range(7)]
    assert set(x[::2]) == {0, 0.5, 1}


def test_beta_delays_splitting():
    points = [
        len(
            set(
                drive(SecantSampler(noise=0.01, policy="paper", beta=beta), NAMED["quadratic"], 300)
            )
        )
        for beta in (0.1, 10)
    ]
    assert points[0] > points[1]
