"""The options that every entry point shares, and what follows from them."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, Literal

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.option_checks import (
    USUAL_LAPSE,
    check_forced_choice,
    check_goal,
    check_knowledge,
    check_policy,
    checked_values,
)
from ax_convex.data.option_values import KnownPoints, YRange

OF_ONE_METRIC = (
    "shape",
    "monotone",
    "noise",
    "convex_in",
    "y_range",
    "known_points",
    "estimator",
    "summary",
    "guess",
    "lapse",
)
SHARED_BY_METRICS = ("delta", "convex_in", "replicates", "parameter", "fixed", "group", "pooled")


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user knows about the curve and asks of us. See ``docs/options.md``.

    ``shape`` stays None only under ``goal="optimum"``, where convexity is then a hypothesis.
    """

    shape: Literal["convex", "concave", "valley", "peak", "sigmoid", "auto"] | None = None
    monotone: Literal["increasing", "decreasing"] | None = None
    noise: float | Literal["binary", "counts", "constant"] | None = None
    delta: float = 0.05
    policy: Literal["auto", "paper", "paper_practical"] = "auto"
    estimator: Literal["auto", "least_squares", "projection", "minimax"] = "auto"
    convex_in: Literal["x", "log_x"] | None = None
    replicates: int = 1
    beta: float | None = None
    radius: Literal["kaufmann", "simple"] | None = None
    y_range: YRange | None = None
    known_points: KnownPoints | None = None
    goal: Literal["curve", "optimum", "crossing"] = "curve"
    level: float | None = None
    direction: Literal["increasing", "decreasing"] | None = None
    price: float = 0.0
    cost: str | None = None
    repeats: bool = True
    metrics: dict[str, dict[str, Any]] | None = None
    parameter: str | None = None
    fixed: dict[str, Any] | None = None
    group: str | None = None
    pooled: bool = True
    summary: Literal["mean", "typical"] = "mean"
    guess: float | None = None
    lapse: float | None = None
    start: float | None = None
    max_step: float | None = None

    def __post_init__(self) -> None:
        """Check the options, and keep them as plain Python values, which Ax can save."""
        vars(self).update(checked_values(vars(self)))
        check_forced_choice(vars(self))
        check_knowledge(vars(self), self.sign, self.form, self.limits)
        check_goal(vars(self), self.sign, self.limits)
        check_policy(vars(self), self.form)
        if self.metrics is not None:
            own = {name: self._checked_for(name, given) for name, given in self.metrics.items()}
            vars(self)["metrics"] = own

    def _checked_for(self, metric: str, own: dict[str, Any]) -> dict[str, Any]:
        if unknown := own.keys() - set(OF_ONE_METRIC):
            raise TypeError(
                f"{unknown.pop()!r} is no option of the metric {metric!r}. Those are "
                f"{', '.join(OF_ONE_METRIC)}."
            )
        try:
            parsed = Options(goal="optimum", **own)
        except ValueError as error:
            raise ValueError(f"In metrics[{metric!r}]: {error}") from None
        return {name: getattr(parsed, name) for name in own}

    def of_metric(self, metric: str, leads: bool) -> Options:
        """The options of one metric's curve. Only the objective's first takes the study's."""
        own = (self.metrics or {}).get(metric, {})
        if leads:
            return replace(self, **own) if own else self
        shared = {name: getattr(self, name) for name in SHARED_BY_METRICS}
        return Options(**{**shared, **own, "shape": own.get("shape") or "auto"})

    def without_an_experiment(self) -> Options:
        for name in ("metrics", "parameter", "fixed", "group"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} is for an Ax experiment. Leave it out here.")
        return self

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Options:
        """Build options from keyword arguments, naming any that is unknown."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"Unknown option {name!r}.{hint} The options are {', '.join(known)}.")
        return cls(**given)

    @property
    def sign(self) -> int:
        """The factor that gives the *convex form* of the curve: convex, a valley or a sigmoid."""
        return -1 if self.shape in ("concave", "peak") else 1

    @property
    def shape_name(self) -> str:
        return self.shape or "convex"

    @property
    def form(self) -> Form:
        family = {"concave": "convex", "peak": "valley"}.get(self.shape_name, self.shape_name)
        return Form(family, self.trend)

    @property
    def expects_divergence(self) -> bool:
        """Whether the study is a search, in which a result may say only that its x is bad."""
        return self.goal != "curve" or self.form.family in ("valley", "auto")

    @property
    def beyond_the_theorem(self) -> str | None:
        """Why nothing can be certified under these options, if that is so."""
        if not self.form.convex:
            what = "shape='auto'" if self.shape == "auto" else f"a {self.shape}"
            return f"the theorem is for convex and concave curves, and not for {what}"
        return "the theorem does not cover counts" if self.noise == "counts" else None

    @property
    def certifies_by_default(self) -> bool:
        """Whether the job is the paper's: the whole of a convex or concave curve."""
        return self.goal == "curve" and not self.beyond_the_theorem

    @property
    def is_cautious(self) -> bool:
        return self.start is not None or self.max_step is not None

    def takes_log(self, log_scale: bool) -> bool:
        """Whether the shape is in log x, for a parameter that is log-scaled or not."""
        return self.convex_in == "log_x" or (
            self.convex_in is None and log_scale and not self.form.convex
        )

    @property
    def trend(self) -> int:
        """1 if the convex form of the curve rises, -1 if it falls, 0 if that is unknown."""
        return self.sign * {None: 0, "increasing": 1, "decreasing": -1}[self.monotone]

    @property
    def crossing_sides(self) -> list[int]:
        """The crossings asked for: 1 where the convex form falls, and -1 where it rises."""
        way = self.direction or self.monotone
        if way is None:
            return [1, -1]
        return [self.sign if way == "decreasing" else -self.sign]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the convex form of the curve can take."""
        low, high = self.y_range or (None, None)
        low, high = -inf if low is None else low, inf if high is None else high
        if self.noise == "binary":
            high = min(high, 1.0)
        if self.discrete_noise:
            low = max(low, self.guess or 0.0)
        return (low, high) if self.sign == 1 else (0.0 - high, 0.0 - low)

    @property
    def is_psychometric(self) -> bool:
        """Whether the curve runs from a guess rate to one minus a lapse rate."""
        return self.guess is not None or self.lapse is not None

    @property
    def most_lapse(self) -> float:
        return USUAL_LAPSE * self.is_psychometric if self.lapse is None else self.lapse

    @property
    def binary_floor(self) -> float:
        """The lower of the two values that a binary answer has in the convex form."""
        return 0.0 if self.sign == 1 else -1.0

    @property
    def discrete_noise(self) -> bool:
        """Whether each evaluation is a whole number, whose noise follows from the curve."""
        return self.noise in ("binary", "counts")

    @property
    def stated_sd(self) -> float | None:
        """The noise, if it is given as a number."""
        return self.noise if isinstance(self.noise, float) else None

    @property
    def learns_noise(self) -> bool:
        return self.noise is None or self.noise == "constant"

    @property
    def known_x(self) -> np.ndarray:
        return np.array([x for x, _ in self.known_points or ()])

    @property
    def continues_last_piece(self) -> bool:
        """Whether the estimate bends only at the data, so that its outermost pieces are real."""
        return self.chosen_estimator in ("least_squares", "projection")

    @property
    def chosen_estimator(self) -> str:
        """The estimator in force: each of the paper's policies implies one."""
        implied = {"auto": "auto", "paper": "projection", "paper_practical": "least_squares"}
        return implied[self.policy] if self.estimator == "auto" else self.estimator
