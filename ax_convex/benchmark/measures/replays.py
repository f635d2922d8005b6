"""Replays of the corpus's real sweeps: 20 trials to find the least result.

A trial gets one recorded run at the nearest setting, which may have diverged. The regret is the
chosen setting's mean less the best mean, as a share of the way to the median setting, and at most
1. No method is told the shape or the noise.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ax_convex.benchmark.cases.corpus import on_axis, read_field, read_index
from ax_convex.benchmark.harness.errors import ratio_of_means, with_error
from ax_convex.benchmark.harness.jobs import Harness, print_table
from ax_convex.benchmark.rivals.gp_tuners import Measure, even_grid, optuna_gp
from ax_convex.data.inputs import Floats
from ax_convex.sampling.sampler import SecantSampler

TRIALS, SEEDS = 20, 12
FIELDS = {"rl_sweeps": True, "deepobs_lr": False}
"""By name, whether a field has several runs at each setting, and so is worth several seeds."""


@dataclass(frozen=True)
class RecordedSweep:
    """The settings on [0, 1], and the runs at each, with NaN for one that diverged."""

    x: Floats
    runs: list[Floats]

    @property
    def digest(self) -> int:
        """A rival's stored run is used only for the very data that it was run on."""
        return zlib.crc32(np.concatenate(self.runs).astype(np.float32).tobytes())

    def nearest(self, x: float) -> int:
        return int(np.abs(self.x - x).argmin())

    def regret(self, x: float) -> float:
        means = np.array([np.nan_to_num(runs.mean(), nan=np.inf) for runs in self.runs])
        best, usual = means.min(), np.median(means[np.isfinite(means)])
        return float(min((means[self.nearest(x)] - best) / (usual - best), 1))


@cache
def recorded_sweeps(folder: str, field: str) -> dict[str, RecordedSweep]:
    scales, sweeps = read_index(folder).set_index("curve").scale, {}
    for name, rows in read_field(folder, field).groupby("curve"):
        x, y = on_axis(rows.x.to_numpy(), scales[name]), rows.y.to_numpy()
        y = np.where(np.isfinite(y), y, np.nan)
        sweeps[str(name)] = RecordedSweep(np.unique(x), [y[x == at] for at in np.unique(x)])
    return sweeps


def ours(measure: Measure, trials: int, seed: int) -> float:
    sampler = SecantSampler(goal="optimum")
    for _ in range(trials):
        (x,) = sampler.ask(1)
        sampler.tell(x, measure(x))
    return sampler.curve().optimum().x


METHODS = {"ours": ours, "optuna": optuna_gp, "grid": even_grid}


def run_once(folder: str, method: str, field: str, name: str, digest: int, seed: int) -> float:
    sweep = recorded_sweeps(folder, field)[name]
    random = np.random.default_rng(zlib.crc32(f"{name}{seed}".encode()))

    def measure(x: float) -> float:
        return float(random.choice(sweep.runs[sweep.nearest(x)]))

    return sweep.regret(METHODS[method](measure, TRIALS, 100 * seed))


def run_replays(harness: Harness, folder: str, seeds: int | None) -> None:
    rows = []
    for field in (field for field in FIELDS if field in set(read_index(folder).field)):
        sweeps = recorded_sweeps(folder, field)
        count = (seeds or (1 if harness.quick else SEEDS)) if FIELDS[field] else 1
        jobs = [
            (field, name, sweeps[name].digest, seed) for name in sweeps for seed in range(count)
        ]
        own, optuna, grid = (
            np.reshape(
                list(
                    harness.run(f"replays-{name}", partial(run_once, folder, name), jobs).values()
                ),
                (len(sweeps), count),
            )
            for name in METHODS
        )
        with np.errstate(divide="ignore", invalid="ignore"):  # a rival may have no regret
            plain = own.mean() / optuna.mean()
            ratio = with_error(ratio_of_means, own, optuna) if count > 1 else plain
        lost = f"{np.sum(own.mean(axis=1) > optuna.mean(axis=1))} of {len(sweeps)}"
        rows.append([field, own.mean(), optuna.mean(), grid.mean(), ratio, lost])
    header = ["field", "ours", "Optuna's GP", "an even grid", "ours over Optuna's", "sweeps lost"]
    print_table(f"Mean regret after {TRIALS} trials", header, rows)
