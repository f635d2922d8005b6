"""Families of real curves: fit four rows of each together, and forecast their other rows.

The scores are those of ``corpus.py``, over a multi-task GP's. A ratio is a geometric mean over a
field's families, and then over the fields.
"""

from __future__ import annotations

import zlib
from functools import cache

import numpy as np
import pandas

from ax_convex.benchmark.cases.corpus import Rows, on_axis, read_field, read_index
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.measures.corpus import scores
from ax_convex.benchmark.rivals.multi_task import multi_task_gp
from ax_convex.curve.fit import fit_curves

SPLITS, _KEPT, _LEAST_CURVES, _MOST_CURVES = 3, 4, 3, 12
_DIVERGED = 10  # from the median, in distances between the first and the last decile


@cache
def real_families(folder: str) -> dict[tuple[str, str], tuple[str, pandas.DataFrame]]:
    """By field and family, the shape and the rows. Those with diverged runs are left out."""
    index, found = read_index(folder), {}
    listed = index[(index.noise == "gaussian") & (index.family != "")]
    for (field, family), curves in listed.groupby(["field", "family"]):
        table = read_field(folder, str(field))
        rows = table[table.curve.isin(curves.curve[:_MOST_CURVES])]
        rows = rows.sort_values(["curve", "x"], kind="stable")
        limit = _DIVERGED * np.ptp(rows.y.quantile([0.1, 0.9]))
        if len(curves) >= _LEAST_CURVES and (abs(rows.y - rows.y.median()) < limit).all():
            rows = rows.assign(x=on_axis(rows.x.to_numpy(), curves.scale.iloc[0]))
            found[str(field), str(family)] = curves["shape"].iloc[0], rows
    return found


def score_family(folder: str, field: str, family: str, split: int) -> list[list[float]]:
    """Our scores, and the GP's."""
    shape, rows = real_families(folder)[field, family]
    random = np.random.default_rng(zlib.crc32(f"{family}{split}".encode()))
    parts = [part for _, own in rows.groupby("curve") for part in np.array_split(own.index, _KEPT)]
    known = rows.loc[[random.choice(part) for part in parts]]
    rest = rows.drop(known.index)

    curves = fit_curves(known.x, known.y, known.curve, shape=shape, bounds=(0, 1))
    ours = np.hstack(
        [
            [curves[name](own.x), *curves[name].prediction_interval(own.x)]
            for name, own in rest.groupby("curve")
        ]
    )
    x, y, group = (known[column].to_numpy() for column in ("x", "y", "curve"))
    rival = multi_task_gp(x, y, group, rest.x.to_numpy(), rest.curve.to_numpy())
    truth = Rows(rest.x.to_numpy(), rest.y.to_numpy())
    return [scores(truth, *ours), scores(truth, *rival)]


def run_families(harness: Harness, folder: str, splits: int | None) -> None:
    splits, families = splits or (1 if harness.quick else SPLITS), real_families(folder)
    if not families:
        print(f"\nThe corpus has no family of {_LEAST_CURVES} or more curves.")
        return
    jobs = [(folder, *family, split) for family in families for split in range(splits)]
    found = np.array(list(harness.run("families", score_family, jobs).values()))
    own, rival = found.reshape(len(families), splits, 2, -1).mean(axis=1).transpose(1, 0, 2)
    logs = np.log(np.column_stack([own[:, :2] / rival[:, :2], own[:, 2]]))
    table = pandas.DataFrame(logs).groupby([field for field, _ in families]).mean()
    table.loc["all"] = table.mean()
    header = ["field", "error", "interval score", "rows held"]
    print_table("Over a multi-task GP's", header, table.map(np.exp).itertuples())
