import numpy as np
import pytest
from scipy import integrate, stats
from support import GRID, assert_covers, decay

from ax_convex import ConvexWarning, fit_convex
from ax_convex.certificate import sequences, windows

pytestmark = pytest.mark.usefixtures("short_chains")

X = np.repeat(np.linspace(0, 1, 5), 20)
COUNTS = np.arange(1.0, 501)


@pytest.mark.parametrize("count", [1.0, 30.0, 5000.0])
def test_normal_radius_is_where_the_mixture_reaches_one_over_delta(count):
    def mixture(total):
        def term(bet):
            prior = (
                stats.norm.pdf(bet, 0, sequences._NORMAL_PRIORS**-0.5) @ sequences._NORMAL_SHARES
            )
            return np.exp(bet * total - bet**2 * count / 2) * prior

        return integrate.quad(term, *(total + np.array([-9, 9]) * count**0.5) / count)[0]

    factor, exponent = sequences.normal_limit(np.array(count), np.log(20))
    assert sequences._NORMAL_SHARES.sum() == pytest.approx(1)
    assert 20 * (1 - 1e-7) <= mixture(count * np.sqrt(factor * exponent)) < 20.02
    for less in (-2, 1.5):  # with another budget, the same terms give a safe limit
        assert mixture(count * np.sqrt(factor * (exponent - 2 * less))) >= 20 * np.exp(-less)


def test_student_radius_is_where_the_mixture_reaches_one_over_delta():
    count, squares, (prior, share) = 40, 3.0, sequences._STUDENT_PRIORS[0]
    error = sequences.student_radius(np.array([count]), np.array([squares]), np.log([20]))[0]
    total, raw_squares = count * error, squares + count * error**2
    ratio = (count + prior) * raw_squares / ((count + prior) * raw_squares - total**2)
    assert np.sqrt(prior / (count + prior)) * ratio ** (count / 2) == pytest.approx(20 / share)


def test_each_sequence_ever_fails_on_some_paths_but_on_fewer_than_delta(random):
    budget = np.full(500, np.log(1 / 0.2))
    normal = random.normal(size=(300, 500))
    means = normal.cumsum(1) / COUNTS
    squares = (normal**2).cumsum(1) - COUNTS * means**2
    chances = random.uniform(0, 0.6, 500)  # unequal, as within a window
    shares = (random.random((300, 500)) < chances).cumsum(1) / COUNTS
    failures = [
        abs(means) > sequences.normal_radius(COUNTS, budget),
        [
            abs(m[1:]) > sequences.student_radius(COUNTS[1:], s[1:], budget[1:])
            for m, s in zip(means, squares, strict=True)
        ],
        [
            sequences.bernoulli_lower(COUNTS, share, budget) > chances.cumsum() / COUNTS
            for share in shares
        ],
    ]
    for failed in failures:
        assert 0.03 < np.any(failed, axis=1).mean() <= 0.2


def test_window_shares_sum_to_at_most_one():
    assert windows._DEPTH_SHARES.sum() + windows._LEVEL_SHARES.sum() == pytest.approx(1)
    lattice = windows.ticks(np.linspace(0, 1, 1025))
    assert windows._level_share(lattice).sum() == pytest.approx(windows._LEVEL_SHARES.sum())
    assert sequences._BET_SHARES.sum() == pytest.approx(1)
    for depth in range(16):
        index = np.arange(2**depth + 1)
        total = windows.window_share(np.full(len(index), depth), index).sum()
        assert total == pytest.approx(windows._DEPTH_SHARES[depth])


@pytest.mark.parametrize("size", [7, 2500])
def test_occupied_windows_match_brute_force(random, size):
    position = np.sort(np.append(random.random(size), [0, 0.5, 0.75]))
    expected = {}
    for depth in range(windows.DEPTH + 1):
        index = np.unique([np.floor(position * 2.0**depth), np.ceil(position * 2.0**depth)]).astype(
            int
        )
        starts = np.searchsorted(position, (index - 1) / 2**depth + 2.0**-41)
        stops = np.searchsorted(position, (index + 1) / 2**depth - 2.0**-41)
        shares = windows.window_share(np.full(len(index), depth), index)
        for start, stop, share in zip(starts, stops, shares, strict=True):
            if start < stop:
                expected[start, stop] = expected.get((start, stop), 0) + share
    found = windows.occupied_windows(position)
    assert dict(
        zip(zip(found.start, found.stop, strict=True), found.share, strict=True)
    ) == pytest.approx(expected, abs=1e-9)
    assert found.share.sum() <= 1


@pytest.mark.parametrize("estimator", ["auto", "least_squares", "projection"])
@pytest.mark.parametrize("shape", ["convex", "concave"])
def test_binary_estimate_and_band_stay_within_zero_and_one(random, shape, estimator):
    def truth(x):
        return decay(2 * x) if shape == "convex" else 1 - decay(2 * x)

    x = 0.05 + 0.8 * X
    curve = fit_convex(
        x,
        random.random(100) < truth(x),
        noise="binary",
        shape=shape,
        bounds=(0, 1),
        estimator=estimator,
    )
    values = np.array([curve(GRID), *curve.band(GRID)])
    assert values.min() >= 0 and values.max() <= 1 and curve.certified
    assert_covers(curve, truth)


def test_no_noise_interpolates_and_repeats_that_differ_refute_it():
    curve = fit_convex(X, decay(X), noise=0)
    np.testing.assert_allclose([curve(X), *curve.band(X)], [decay(X)] * 3, atol=1e-11)
    assert_covers(curve, decay)
    with pytest.warns(ConvexWarning, match="noise"):
        assert fit_convex([0, 0.5, 0.5, 1], [1, 0, 0.1, 1], noise=0).shape_violated


def test_reported_sems_narrow_the_band_but_are_not_certified():
    x = np.linspace(0, 1, 33)
    wide, narrow = (fit_convex(x, decay(x), sem) for sem in (0.1, 0.01))
    assert narrow.error_bound < wide.error_bound / 4 < np.inf
    assert not narrow.certified


def test_one_lucky_sem_does_not_outvote_its_replicates(random):
    y, sem = random.normal(decay(X), 0.1), np.full(100, 0.1)
    even = fit_convex(X, y, sem)
    sem[45] = 0.01
    assert np.ptp(fit_convex(X, y, sem).band(0.5)) > 0.9 * np.ptp(even.band(0.5))
    sem[45], y[45] = 1e-4, decay(0.5)  # but a far better measurement counts
    assert np.ptp(fit_convex(X, y, sem).band(0.5)) < 0.01


def test_a_lucky_sem_does_not_pinch_the_band_among_its_neighbours():
    x, sem = np.linspace(0, 1, 17), np.full(17, 0.1)
    even = fit_convex(x, decay(x), sem).band(0.5)
    sem[8] = 0.02
    assert fit_convex(x, decay(x), sem).band(0.5) == pytest.approx(even)


def test_mixed_sems_use_both_kinds_of_data(random):
    curve = fit_convex(X, random.normal(decay(X), 0.1), [0.1 if x < 0.5 else None for x in X])
    assert np.isfinite(curve.error_bound) and not curve.certified
    assert_covers(curve, decay)


def test_a_zero_sem_counts_as_missing(random):
    y = random.normal(decay(X), 0.1)
    with pytest.warns(ConvexWarning, match="noise=0"):
        curve = fit_convex(X, y, 0.0)
    assert curve.error_bound == fit_convex(X, y).error_bound > 0.05


def test_equal_replicates_give_no_band_and_no_certificate():
    with pytest.warns(ConvexWarning, match="noise=0"):
        curve = fit_convex(X, decay(X))
    assert curve.band(0.5) == (-np.inf, np.inf) and not curve.certified
    np.testing.assert_allclose(curve(X), decay(X), atol=1e-3)


def test_zeros_and_ones_are_not_certified_as_gaussian(random):
    with pytest.warns(ConvexWarning, match="noise='binary'"):
        assert not fit_convex(X, random.random(100) < 0.5).certified


def test_means_without_their_scatter_give_no_unknown_noise_band(random):
    assert fit_convex(X, random.normal(decay(X), 0.01), replicates=100).error_bound == np.inf


def test_under_a_stated_noise_only_an_exact_sem_stands_for_replicates():
    x = np.linspace(0, 1, 9)
    counted, single = (
        fit_convex(x, decay(x), noise=0.1, replicates=k).error_bound for k in (25, 1)
    )
    assert fit_convex(x, decay(x), 0.02, noise=0.1).error_bound == pytest.approx(counted, rel=0.05)
    assert counted < 0.5 * single
    with pytest.warns(ConvexWarning, match="replicates=k"):
        bound = fit_convex(x, decay(x), 0.0213, noise=0.1).error_bound
    assert bound == pytest.approx(single, rel=0.05)
