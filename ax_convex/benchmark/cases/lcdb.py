"""Learning curves from the Learning Curve Database (Mohr, Viering, Loog and van Rijn, 2022).

A curve qualifies if it has ten sizes with 100 runs or more, and falls by 0.05. It *passes* if its
means are also within chance of a convex fit.
"""

from __future__ import annotations

import tarfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas

from ax_convex.fitting.least_squares import convex_least_squares

_MEMBER = "lcdb-0.1.0/lcdb/database-accuracy.csv"
_COLUMNS = {"size_train": "x", "score_valid": "y", "traintime": "seconds"}
_LEAST_RUNS, _LEAST_SIZES, _LEAST_FALL, _MOST_MISFIT = 100, 10, 0.05, 1.5
_CURVES = 20
_SPENT_SETS = 2  # they steered the forecasts, so are no longer unseen


@cache
def read_database(archive: str) -> pandas.DataFrame:
    """From the package's source archive, which is only read."""
    try:
        with tarfile.open(archive) as package:
            file = package.extractfile(_MEMBER)
            assert file is not None
            table = pandas.read_csv(file, usecols=["openmlid", "learner", *_COLUMNS])
    except (tarfile.TarError, KeyError, EOFError):
        raise ValueError(
            "It must be the archive from `pip download --no-deps lcdb==0.1.0`."
        ) from None
    table = table.rename(columns=_COLUMNS)
    return table.assign(y=1 - table.y).round(4)


def _misfit(runs: pandas.DataFrame) -> float:
    """The chi-square for each size about a convex fit; NaN if the curve does not qualify."""
    sizes = runs.groupby("x").y.agg(["mean", "var", "size"])
    means = sizes["mean"].to_numpy()
    if len(sizes) < _LEAST_SIZES or means[0] - means[-1] < _LEAST_FALL:
        return np.nan
    weight = (sizes["size"] / (sizes["var"] + 1e-12)).to_numpy()
    fit = convex_least_squares(sizes.index.to_numpy(float), means, weight)
    return float(np.mean(weight * (means - fit) ** 2))


def _spread(keys: list[tuple[int, str]]) -> list[tuple[int, str]]:
    rows = np.linspace(0, len(keys) - 1, min(_CURVES, len(keys))).round().astype(int)
    return [keys[row] for row in rows]


def learning_curve_sets(table: pandas.DataFrame) -> dict[str, pandas.DataFrame]:
    """Twenty that pass on every other data set, twenty on the rest, and twenty that do not pass."""
    runs = table.groupby(["openmlid", "learner", "x"]).y.transform("size")
    curves = dict(iter(table[runs >= _LEAST_RUNS].groupby(["openmlid", "learner"])))
    misfits = {key: _misfit(rows) for key, rows in curves.items()}
    passing = [key for key, misfit in misfits.items() if misfit < _MOST_MISFIT]
    first_half = sorted({data_set for data_set, _ in passing})[::2]
    rest = [key for key in passing if key[0] not in first_half]
    for _ in range(_SPENT_SETS):
        rest = [key for key in rest if key not in _spread(rest)]
    sets = {
        "learning_curves": [key for key in passing if key[0] in first_half],
        "learning_curves_unseen": rest,
        "learning_curves_left_out": [key for key in misfits if misfits[key] >= _MOST_MISFIT],
    }
    print(
        f"{len(passing)} curves pass, and {len(sets['learning_curves_left_out'])} are not convex."
    )

    def table_of(keys: list[tuple[int, str]]) -> pandas.DataFrame:
        parts = [
            curves[key]
            .sort_values("x", kind="stable")
            .assign(curve=f"{key[0]}-{key[1].split('.')[-1]}")
            for key in _spread(keys)
        ]
        return pandas.concat(parts)[["curve", *_COLUMNS.values()]]

    return {name: table_of(keys) for name, keys in sets.items() if keys}


def write_learning_curves(archive: Path, out: Path) -> None:
    for name, table in learning_curve_sets(read_database(str(archive))).items():
        table.to_csv(out / f"{name}.csv", index=False)
        print(f"Wrote {out / name}.csv")
