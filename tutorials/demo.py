"""Measure a real learning curve through the Ax ``Client``, with no noise stated.

The response is the test error of a nearest-neighbour classifier on scikit-learn's
digits, against the size of the training set. Each evaluation is a fresh random split.
"""

import logging
from pathlib import Path

import numpy as np
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from matplotlib.figure import Figure
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

from ax_convex import Curve, convex_strategy, learn_curve

IMAGES, LABELS = load_digits(return_X_y=True)
RANDOM = np.random.default_rng(0)
SIZES, TOLERANCE = (30, 1000), 0.04


def error_rate(size: int) -> float:
    order = RANDOM.permutation(len(LABELS))
    train, test = order[:size], order[-500:]
    classifier = KNeighborsClassifier(1).fit(IMAGES[train], LABELS[train])
    return float(1 - classifier.score(IMAGES[test], LABELS[test]))


def draw(client: Client, curve: Curve) -> Figure:
    sizes, trials = np.arange(SIZES[0], SIZES[1] + 1), client.summarize()
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    band = curve.credible_band(sizes)
    top.fill_between(sizes, *band, alpha=0.3, linewidth=0, label="95% credible band")
    top.plot(sizes, curve(sizes), label="estimate")
    top.plot(trials["size"], trials["error"], ".", alpha=0.7, label=f"{len(trials)} trials")
    top.set(title="Nearest neighbour on scikit-learn's digits", ylabel="test error", xscale="log")
    top.set_ylim(-0.02, 0.55)
    top.legend(loc="upper right")
    counts = trials["size"].value_counts()
    bottom.vlines(counts.index, 0, counts, color="C1")
    bottom.set(xlabel="training-set size", ylabel="trials")
    return figure


def main() -> None:
    logging.getLogger("ax.api.client").setLevel(logging.WARNING)
    threadpool_limits(1)  # threads only slow down fits this small
    client = Client()
    client.configure_experiment([RangeParameterConfig("size", SIZES, "int")])
    client.configure_optimization("-error")
    client.set_generation_strategy(convex_strategy(monotone="decreasing", y_range=(0, 1)))
    curve = learn_curve(client, error_rate, tolerance=TOLERANCE, certify=False, max_trials=100)

    table = curve.to_frame([30, 50, 100, 200, 500, 1000]).rename(columns={"x": "size"})
    print(table.astype({"size": int}).to_string(index=False, float_format="{:.3f}".format))
    (enough,) = curve.crossing(0.1)
    print(
        f"After {len(client.summarize())} trials: 10% error takes {enough.x:.0f} examples "
        "(credible interval {:.0f} to {:.0f}).".format(*enough.x_credible)
    )
    path = Path("results/demo.png")
    path.parent.mkdir(exist_ok=True)
    draw(client, curve).savefig(path, dpi=100)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
