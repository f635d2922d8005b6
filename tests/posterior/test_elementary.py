"""The compiled building blocks, against NumPy and brute force."""

import numba
import numpy as np
from hypothesis import given
from support import seeds

from ax_convex.posterior import shapes
from ax_convex.posterior.elementary import vector_exp, vector_log
from ax_convex.posterior.evaluation import flags_of_rows
from ax_convex.posterior.grid import geometric_median


def test_the_vectorised_exp_and_log_are_as_good_as_numpys():
    both = numba.njit(lambda value: (vector_exp(value), vector_log(abs(value))))
    values = np.append(np.linspace(-200, 200, 500), np.geomspace(1e-200, 1, 100))
    expected = np.column_stack([np.exp(values), np.log(np.abs(values))])
    np.testing.assert_allclose([both(value) for value in values], expected, rtol=1e-12, atol=1e-15)


@given(seeds)
def test_the_flags_of_a_broken_line(seed):
    random = np.random.default_rng(seed)
    x, y = np.sort(random.random(5)), random.integers(0, 4, 5) * 1.0
    steps = np.diff(y)
    bends = np.diff(steps / np.diff(x))

    def is_valley(steps):
        return any((steps[:turn] <= 0).all() and (steps[turn:] >= 0).all() for turn in range(5))

    expected = {
        shapes.CONVEX: (bends >= 0).all(),
        shapes.CONCAVE: (bends <= 0).all(),
        shapes.RISING: (steps >= 0).all(),
        shapes.FALLING: (steps <= 0).all(),
        shapes.VALLEY: is_valley(steps),
        shapes.PEAK: is_valley(-steps),
    }
    assert flags_of_rows(x, y[None])[0] == sum(flag for flag, has in expected.items() if has)


def test_a_few_wild_draws_hardly_move_the_geometric_median(random):
    x = np.linspace(0, 1, 50)
    draws = x**2 + random.normal(0, 0.1, (200, 1)) + random.normal(0, 0.1, (200, 1)) * x
    draws[:10] += 100 * x**2
    assert np.abs(geometric_median(x, draws) - x**2).max() < 0.05
