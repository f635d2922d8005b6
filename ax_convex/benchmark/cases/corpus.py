"""A corpus of real curves from several fields, and how each is split to be fitted and scored.

Its folder has an ``index.csv`` with the columns ``field``, ``curve``, ``shape``, ``scale`` and
``noise``, and perhaps ``family``, which names curves that belong together. Each field has a file of
its name, with ``curve``, ``x``, ``y`` and any trials, ``n``.
"""

from __future__ import annotations

import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas

from ax_convex.benchmark.harness.spreadsheet import read_table
from ax_convex.benchmark.harness.studies import Random
from ax_convex.curve.curve import Curve
from ax_convex.curve.fit import fit_convex
from ax_convex.data.inputs import Floats
from ax_convex.data.option_checks import CHOICES

_LEAST_ROWS, _MOST_ROWS, _MOST_ANSWERS = 5, 20, 120  # that a method may fit
_ALLOWED = {
    "shape": tuple(filter(None, CHOICES["shape"])),
    "scale": ("linear", "log"),
    "noise": ("gaussian", "binomial"),
}


class Rows(NamedTuple):
    """x is on [0, 1], along the field's own axis. If there are ``trials``, y counts successes."""

    x: Floats
    y: Floats
    trials: Floats | None = None

    def only(self, which: Any) -> Rows:
        return Rows(
            self.x[which], self.y[which], None if self.trials is None else self.trials[which]
        )

    def fit(self, shape: str) -> Curve:
        if self.trials is None:
            return fit_convex(self.x, self.y, shape=shape)
        counts = self.trials.astype(int)
        answers = np.concatenate([np.arange(n) < k for k, n in zip(self.y, counts, strict=True)])
        return fit_convex(self.x.repeat(counts), answers * 1.0, shape=shape, noise="binary")


class RealCurve(NamedTuple):
    name: str
    field: str
    shape: str
    rows: Rows

    def split(self, number: int) -> tuple[Rows, Rows]:
        """About half of the data to fit, spread over x and with both ends; and the rest."""
        random = np.random.default_rng(zlib.crc32(f"{self.name}{number}".encode()))
        x, y, trials = self.rows
        if trials is None:
            kept = spread_rows(x, int(np.clip((len(x) + 1) // 2, _LEAST_ROWS, _MOST_ROWS)), random)
            return self.rows.only(kept), self.rows.only(~kept)
        taken = np.maximum((trials * min(0.5, _MOST_ANSWERS / trials.sum())).astype(int), 1)
        hits = random.hypergeometric(y.astype(int), (trials - y).astype(int), taken)
        rest = Rows(x, y - hits, trials - taken)
        return Rows(x, hits.astype(float), taken.astype(float)), rest.only(trials > taken)


def spread_rows(x: Floats, count: int, random: Random) -> Any:
    """A mask of both ends, and of one row from each of several runs between them."""
    order, kept = np.lexsort((random.random(len(x)), x)), np.zeros(len(x), dtype=bool)
    kept[order[[0, -1]]] = True
    for run in np.array_split(order[1:-1], count - 2):
        kept[random.choice(run)] = True
    return kept


def on_axis(x: Floats, scale: str) -> Floats:
    """On a log axis, a control at 0 is put two usual steps below the least dose."""
    if scale == "log":
        doses = np.log(np.unique(x[x > 0]))
        x = np.log(np.where(x > 0, x, np.exp(doses[0] - 2 * np.median(np.diff(doses)))))
    return np.asarray((x - x.min()) / np.ptp(x))


@cache
def read_index(folder: str) -> pandas.DataFrame:
    path, labels = Path(folder) / "index.csv", ["field", "curve", "shape", "scale", "noise"]
    index = read_table(path, [], labels, optional=["family"])
    for column, allowed in _ALLOWED.items():
        if unknown := sorted(set(index[column]) - set(allowed)):
            raise ValueError(
                f"index.csv has the {column} {unknown[0]!r}. Use one of {', '.join(allowed)}."
            )
    return index


@cache
def read_field(folder: str, field: str) -> pandas.DataFrame:
    """A y that is not finite is a run that diverged."""
    index = read_index(folder)
    binomial = (index.noise[index.field == field] == "binomial").any()
    numbers = ["x", "y", "n"] if binomial else ["x", "y"]
    table = read_table(Path(folder) / f"{field}.csv", numbers, ["curve"], blanks=["y", "n"])
    if len(bad := table.curve[~np.isfinite(table.x)]):
        raise ValueError(f"{field}.csv has an x that is not finite, for the curve {bad.iloc[0]!r}.")
    if unlisted := sorted(set(table.curve) - set(index.curve)):
        warnings.warn(
            f"{field}.csv has rows for {unlisted}, which are left out: index.csv lacks them.",
            stacklevel=1,
        )
    return table


@cache
def read_corpus(folder: str) -> dict[str, RealCurve]:
    """By name. Rows whose y is not finite are left out."""
    curves = {}
    for field, listed in read_index(folder).groupby("field", sort=False):
        table = read_field(folder, str(field))
        for about in listed.to_dict("records"):
            rows = table[(table.curve == about["curve"]) & np.isfinite(table.y)]
            if len(rows) < _LEAST_ROWS - 1:
                raise ValueError(f"{field}.csv has too few rows for the curve {about['curve']!r}.")
            trials = rows.n.to_numpy() if about["noise"] == "binomial" else None
            data = Rows(on_axis(rows.x.to_numpy(), about["scale"]), rows.y.to_numpy(), trials)
            curves[about["curve"]] = RealCurve(about["curve"], str(field), about["shape"], data)
    return curves
