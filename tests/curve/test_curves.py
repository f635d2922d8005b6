"""``fit_curves``: what the groups share, and how they compare."""

import numpy as np
import pytest
from support import GRID, decay, holds, ignoring_convergence, ignoring_findings

from ax_convex import fit_convex, fit_curves
from ax_convex.analysis import plot_curve


def table(truths, rows, sd=0.02, seed=0):
    random = np.random.default_rng(seed)
    x = (np.arange(rows) + random.random((len(truths), rows))) / rows
    y = random.normal([truth(at) for truth, at in zip(truths, x, strict=True)], sd)
    return x.ravel(), y.ravel(), np.repeat(np.arange(len(truths)), rows)


def shifted(count):
    return [lambda x, level=level: decay(x) + level for level in np.linspace(0, 1, count)]


@ignoring_findings
@pytest.mark.slow
def test_sems_that_are_all_equal_are_believed():
    truths = shifted(4)
    x, y, group = table(truths, 8)
    for label, curve in fit_curves(x, y, group, 0.02, bounds=(0, 1)).items():
        assert curve(x) == pytest.approx(truths[label](x), abs=0.06)
        assert 0.06 < np.ptp(curve.prediction_interval(0.5)) < 0.15


@ignoring_findings
@pytest.mark.slow
def test_alike_groups_learn_from_each_other_and_certify_alone():
    truths = shifted(8)
    x, y, group = table(truths, 3)
    ours, alone = (
        fit_curves(x, y, group, bounds=(0, 1), noise=0.02, pooled=way) for way in (True, False)
    )
    errors = [np.std([fit[g](GRID) - truths[g](GRID) for g in fit]) for fit in (ours, alone)]
    assert errors[0] < 0.5 * errors[1]
    own = fit_convex(x[:3], y[:3], bounds=(0, 1), noise=0.02)
    np.testing.assert_array_equal(ours[0].band(GRID), own.band(GRID))
    np.testing.assert_array_equal(alone[0](GRID), own(GRID))


def test_comparisons_come_from_joint_draws():
    truths = [lambda x: (x - 0.3) ** 2, lambda x: (x - 0.7) ** 2 + 0.08]
    curves = fit_curves(*table(truths, 14, sd=0.01), bounds=(0, 1))
    difference = curves.difference(0, 1)
    lower, upper = difference.credible_band(GRID)
    assert np.all((lower <= 0.8 * GRID - 0.48) & (upper >= 0.8 * GRID - 0.48))
    (crossing,) = difference.crossing(0)
    assert holds(crossing.x_credible, 0.6) and np.ptp(crossing.x_credible) < 0.15
    assert curves.chance_best(0.2) == {0: 1, 1: 0} and curves.chance_best([0.9])[1] == 1
    optima = curves.optima()
    assert optima.x.tolist() == pytest.approx([0.3, 0.7], abs=0.08) and optima.chance_best[0] > 0.99
    assert curves.to_frame(points=3).group.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.slow
def test_an_odd_group_is_named_and_not_pulled():
    truths = [*shifted(7), lambda x: 3 * (x - 0.4) ** 2]
    curves = fit_curves(*table(truths, 10))
    assert [g for g in curves if "unlike_the_rest" in repr(curves[g])] == [7]
    assert curves[7]([0.2, 0.8]) == pytest.approx([0.12, 0.48], abs=0.04)
    lower, upper = curves.new_group().credible_band(0.5)
    assert lower < decay(0.5) and decay(0.5) + 1 < upper


@ignoring_findings
@pytest.mark.usefixtures("short_chains")
@pytest.mark.parametrize("shape", ["convex", "valley", "sigmoid"])
def test_every_draw_obeys_the_options_even_with_a_single_row(shape):
    x, y, group = table([decay] * 3, 5)
    options = {"monotone": "decreasing", "y_range": (0, None), "known_points": {0: 1}}
    for curve in fit_curves(x[:11], y[:11], group[:11], shape=shape, **options).values():
        draws = curve.draws(np.linspace(*curve.bounds, 101), 40)
        assert np.diff(draws).max() < 1e-9 and draws.min() >= 0 and draws[:, 0] == pytest.approx(1)
        assert shape != "convex" or np.diff(draws, 2).min() > -1e-9


@pytest.mark.parametrize(
    ("group", "words"),
    [
        (["a", None, "b"], "row 1 has no label"),
        (["a", "b", np.nan], "row 2"),
        (["a"], "row 1"),
        ("abc", "column"),
    ],
)
def test_a_bad_label_is_named(group, words):
    with pytest.raises(ValueError, match=words):
        fit_curves([1, 2, 3], [3, 2, 1], group)


def test_too_many_groups_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 1,000"):
        fit_curves(np.arange(1001), np.ones(1001), np.arange(1001))


@ignoring_convergence
@pytest.mark.usefixtures("short_chains")
def test_the_figure_has_a_panel_for_each_group():
    curves = fit_curves(*table(shifted(5), 4))
    estimates = [trace for trace in plot_curve(curves).data if trace.name == "Estimate"]
    assert len({trace.xaxis for trace in estimates}) == 5
    np.testing.assert_allclose(estimates[3].y, curves[3](estimates[3].x))


@pytest.fixture(scope="module")
def discounting_areas():
    """Twelve groups, from the shallowest to the steepest, each with its true area."""
    truths = [lambda x, k=k: 1 / np.sqrt(1 + k * x) for k in np.geomspace(1, 100, 12)]
    x, y, group = table(truths, 5, sd=0.03)
    options = {"monotone": "decreasing", "y_range": (0, 1), "known_points": {0: 1}}
    curves = fit_curves(x, y, group, **options).values()
    return [(curve.area(), truth(GRID).mean()) for truth, curve in zip(truths, curves, strict=True)]


@ignoring_convergence
@pytest.mark.slow
@pytest.mark.parametrize("group", range(12))
def test_many_groups_through_a_known_point_stay_with_their_data(discounting_areas, group):
    area, truth = discounting_areas[group]
    assert area.value == pytest.approx(truth, abs=0.07) and np.ptp(area.credible) < 0.4
