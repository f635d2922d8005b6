"""Observations as told, and the checks on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ax_convex.data.domain import Domain
from ax_convex.data.inputs import Floats, Mask, as_floats, check_aligned, warn_once
from ax_convex.data.options import Options

MAX_OBSERVATIONS = 10_000_000
MAX_DISTINCT = 1_000_000
# Past this, sums of cubes overflow.
_LARGEST = 1e100


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"{size:,} {what} is past the limit of {limit:,}. Round x to fewer distinct values, "
            "and give the mean at each with `replicates`."
        )


@dataclass(frozen=True)
class Observations:
    """Results in the order told and in the user's units.

    Row i is the mean ``y[i]`` of ``replicates[i]`` evaluations at ``x[i]``.
    ``sem[i]`` is NaN where none was reported, and likewise the row's ``cost[i]``.
    ``weight[i]`` is the row's precision over the median row's, which is 1 unless weights are given.
    ``block[i]`` is the number of its block, which is 0 if it was given none.
    """

    x: Floats
    y: Floats
    sem: Floats
    replicates: Floats
    cost: Floats
    weight: Floats
    block: Floats

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> Observations:
        return Observations(*(column[rows] for column in vars(self).values()))

    def followed_by(self, other: Observations) -> Observations:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Observations(*map(np.concatenate, pairs))

    def equals(self, other: Observations) -> bool:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)

    @property
    def diverged(self) -> Mask:
        """The rows whose y is NaN or all but infinite."""
        return ~(np.abs(self.y) < _LARGEST)

    @classmethod
    def parse(cls, x: Any, y: Any, sem: Any, replicates: Any) -> Observations:
        """Convert users' columns and check their lengths. ``check`` judges the values."""
        check_aligned({"x": x, "y": y, "sem": sem, "replicates": replicates})
        columns: dict[str, Floats] = {}
        for name, values in {"x": x, "y": y, "sem": sem, "replicates": replicates}.items():
            if getattr(values, "ndim", 1) and hasattr(values, "__len__"):
                check_size(len(values), MAX_OBSERVATIONS, "observations")
            if name in ("x", "y") and np.ma.is_masked(values):
                raise ValueError(
                    f"{name}[{np.ma.getmaskarray(values).argmax()}] is masked. Leave such rows "
                    f"out of every column, as with x[~{name}.mask]."
                )
            column = as_floats(values, name)
            if column.shape[1:] not in ((), (1,)):
                raise ValueError(f"{name} must be one column, but its shape is {column.shape}.")
            if name in ("sem", "replicates") and column.ndim == 0:
                column = np.full(len(columns["x"]), column)
            columns[name] = column.ravel()
            if column.size != len(columns["x"]):
                raise ValueError(
                    f"x and {name} must have the same length, but x has "
                    f"{len(columns['x'])} values and {name} has {column.size}, so row "
                    f"{min(column.size, len(columns['x']))} is incomplete."
                )
        if len(columns["x"]) == 0:
            raise ValueError("x and y are empty. Give at least one observation.")
        size = len(columns["x"])
        return cls(
            **columns, cost=np.full(size, np.nan), weight=np.ones(size), block=np.zeros(size)
        )

    def with_costs(self, given: Any, expected: bool) -> tuple[Observations, str | None]:
        """These rows with their usable costs, and what to say of the others."""
        if not expected:
            return self, None
        try:
            cost = np.broadcast_to(as_floats(given, "cost").ravel(), len(self))
        except ValueError:
            cost, shown = np.full(len(self), np.nan), repr(given)
        else:
            shown = ""
        usable = (cost >= 0) & (cost < _LARGEST)
        data = replace(self, cost=np.where(usable, cost, np.nan))
        if (excused := usable | self.diverged).all():
            return data, None
        row = int(excused.argmin())
        shown = shown or ("missing" if np.isnan(cost[row]) else f"{cost[row]:g}")
        return data, (
            f"The cost at x = {self.x[row]:g} is {shown}, but each result needs one finite cost "
            "that is not negative. The result is kept, and its cost is taken from its "
            "neighbours', as for any later like it."
        )

    def faults(self, domain: Domain, options: Options) -> Iterator[tuple[str, Mask, str]]:
        """For each rule: the column it is about, the rows that break it, and the rule."""
        rule = f"x must lie within the bounds [{domain.lower}, {domain.upper}]"
        if domain.discrete:
            rule += " and be an allowed value of the parameter"
        yield "x", ~domain.allows(self.x), rule
        yield (
            "y",
            self.diverged & (not options.expects_divergence),
            "y must be finite (and below 1e100 in size), so leave failed evaluations out",
        )
        yield (
            "sem",
            (self.sem < 0) | (self.sem > _LARGEST),
            "a SEM must be finite and not negative, or None if it is unknown",
        )
        yield (
            "replicates",
            ~((self.replicates >= 1) & (self.replicates < _LARGEST))
            | (self.replicates != np.floor(self.replicates)),
            "replicates must be a whole number of at least 1",
        )
        if options.discrete_noise:
            yield self._discrete_fault(binary=options.noise == "binary")

    def _discrete_fault(self, binary: bool) -> tuple[str, Mask, str]:
        total = np.where(self.diverged, 0, self.y) * self.replicates
        rows = (total < 0) | (abs(total - np.round(total)) > 1e-6 * self.replicates)
        if binary:
            rows |= total > self.replicates
            rule = "with noise='binary', y must be 0 or 1, or the share of 1s among `replicates`"
        else:
            rule = "with noise='counts', y must be a count, or the mean of `replicates` counts"
        if rows.any() and (size := self.replicates[rows.argmax()]) > 1:
            rule += (
                f", so y times {size:g} must be a whole number. Give that over {size:g}, unrounded"
            )
        return "y", rows, rule

    def check(self, domain: Domain, options: Options) -> None:
        for name, faulty, rule in self.faults(domain, options):
            if (rows := faulty & (self.weight > 0)).any():
                row = int(rows.argmax())
                raise ValueError(
                    f"{name}[{row}] is {getattr(self, name)[row]}: {rule}. "
                    "None of these observations was taken in."
                )

    def interpreted(self, options: Options, warned: set[str]) -> Observations:
        """Settle what the SEMs of checked data mean, and warn where they are not used.

        Under a stated noise, a SEM of exactly ``noise / sqrt(k)`` stands for k
        evaluations. Any other may be an estimate, so the stated noise overrides it. Noise
        of a named kind has no use for the SEM of a single result.
        """
        single, noise = self.replicates == 1, options.stated_sd
        if isinstance(options.noise, str) or np.isnan(self.sem).all():
            return self
        if noise is None:
            if (single & (self.sem == 0)).any():
                warn_once(
                    warned,
                    "zero SEM",
                    "A SEM of 0 is treated as missing, since equal replicates give one too. "
                    "If the evaluations are exact, pass noise=0.",
                )
            return self
        with np.errstate(all="ignore"):
            implied = np.round((noise / self.sem) ** 2).clip(1, 1e9)
        # Ax keeps 10 decimals when it saves.
        slack = np.minimum(1e-10, 1e-5 * self.sem) + 1e-12 * self.sem
        exact = single & (abs(self.sem - noise / np.sqrt(implied)) <= slack)
        if (single & ~exact & (abs(self.sem - noise) > 0.75 * noise)).any():
            warn_once(
                warned,
                "unused SEM",
                f"Some SEMs are far from noise={noise}, which overrides them. If each y is a "
                "mean of k evaluations, pass replicates=k. To rely on the SEMs, pass noise=None.",
            )
        return replace(self, replicates=np.where(exact, implied, self.replicates))
