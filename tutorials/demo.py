"""Measure a real learning curve through the Ax ``Client``.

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
TRIALS, REPLICATES = 200, 15


def error_rate(size: int) -> float:
    order = RANDOM.permutation(len(LABELS))
    train, test = order[:size], order[-500:]
    classifier = KNeighborsClassifier(1).fit(IMAGES[train], LABELS[train])
    return float(1 - classifier.score(IMAGES[test], LABELS[test]))


def draw(client: Client, curve: Curve) -> Figure:
    sizes, trials = np.arange(10, 1001), client.summarize()
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    top.fill_between(sizes, *curve.band(sizes), alpha=0.25, linewidth=0, label="95% band")
    top.plot(sizes, curve(sizes), label="estimate")
    top.plot(trials["size"], trials["error"], ".", alpha=0.5, markersize=4, label="trials")
    top.set(title="Nearest neighbour on scikit-learn's digits", ylabel="test error", xscale="log")
    top.legend()
    counts = REPLICATES * trials["size"].value_counts()
    bottom.vlines(counts.index, 0, counts, color="C1")
    bottom.set(xlabel="training-set size", ylabel="evaluations")
    return figure


def main() -> None:
    logging.getLogger("ax.api.client").setLevel(logging.WARNING)
    threadpool_limits(1)  # threads only slow down fits this small
    client = Client()
    client.configure_experiment([RangeParameterConfig("size", (10, 1000), "int")])
    client.configure_optimization("-error")
    client.set_generation_strategy(convex_strategy(monotone="decreasing"))
    curve = learn_curve(client, error_rate, max_trials=TRIALS, replicates=REPLICATES)

    table = curve.to_frame([10, 20, 50, 100, 200, 500, 1000]).rename(columns={"x": "size"})
    print(table.astype({"size": int}).to_string(index=False, float_format="{:.4f}".format))
    print(f"Error bound: {curve.error_bound:.3f} at every size (95%, for Gaussian noise).")
    path = Path("results/demo.png")
    path.parent.mkdir(exist_ok=True)
    draw(client, curve).savefig(path, dpi=100)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
