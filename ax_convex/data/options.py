"""The options that every entry point shares, checked in one place."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, Literal

import numpy as np

from ax_convex.data.forms import Form
from ax_convex.data.inputs import check_count, check_flag, check_number, check_positive, is_number
from ax_convex.data.option_checks import (
    KnownPoints,
    YRange,
    check_known_points,
    is_table,
    parse_fixed,
    parse_known_points,
    parse_y_range,
)

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "shape": (None, "convex", "concave", "valley", "peak", "sigmoid", "auto"),
    "monotone": (None, "increasing", "decreasing"),
    "policy": ("auto", "paper", "paper_practical"),
    "estimator": ("auto", "least_squares", "projection", "minimax"),
    "convex_in": (None, "x", "log_x"),
    "radius": (None, "kaufmann", "simple"),
    "goal": ("curve", "optimum", "crossing"),
    "direction": (None, "increasing", "decreasing"),
}
_NOISES = ("binary", "counts", "constant")
OF_ONE_METRIC = ("shape", "monotone", "noise", "convex_in", "y_range", "known_points", "estimator")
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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str | None) or value not in choices:
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
        if self.shape is None and self.goal != "optimum":
            self._store("shape", "convex")
        self._check_noise()
        self._check_knowledge()
        self._check_goal()
        self._check_policy()
        self._check_experiment()

    def _check_noise(self) -> None:
        noise: Any = self.noise
        if is_number(noise) and noise >= 0:
            self._store("noise", float(noise))
        elif not (noise is None or (isinstance(noise, str) and noise in _NOISES)):
            raise ValueError(
                "noise must be the scale of one observation's noise (a finite number, 0 for "
                f"none), 'binary', 'counts', 'constant', or None if it is unknown; got {noise!r}."
            )
        if not is_number(self.delta) or not 0 < self.delta < 1:
            raise ValueError(f"delta must be a number between 0 and 1; got {self.delta!r}.")
        self._store("delta", float(self.delta))
        self._store("replicates", check_count(self.replicates, "replicates"))
        self._store("repeats", check_flag(self.repeats, "repeats"))

    def _check_knowledge(self) -> None:
        self._store("y_range", parse_y_range(self.y_range))
        self._store("known_points", parse_known_points(self.known_points))
        if self.limits[0] >= self.limits[1]:
            what = "a chance, within [0, 1]" if self.noise == "binary" else "a rate, above 0"
            raise ValueError(
                f"y_range={self.y_range} leaves no room for {what}, as noise={self.noise!r} "
                "needs. Give the range in those terms."
            )
        if self.known_points:
            log = self.convex_in == "log_x"
            check_known_points(self.known_points, self.sign, self.form, self.limits, log)

    def _check_goal(self) -> None:
        if self.cost is not None and not (isinstance(self.cost, str) and self.cost):
            raise ValueError(
                "cost must be the name of the metric that holds each trial's cost, or of the "
                f"parameter if the cost is x itself; got {self.cost!r}."
            )
        self._store("price", check_number(self.price, "price"))
        if self.price and self.goal != "optimum":
            raise ValueError("price belongs to goal='optimum'. Choose that goal, or leave it out.")
        if self.goal != "crossing":
            for name in ("level", "direction"):
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"{name} belongs to goal='crossing'. Choose that goal, or leave {name} out."
                    )
            return
        level: Any = self.level
        if not is_number(level):
            raise ValueError(
                f"goal='crossing' needs a level, which must be a finite number; got {level!r}."
            )
        self._store("level", float(level))
        if not self.limits[0] <= self.sign * level <= self.limits[1]:
            raise ValueError(
                f"level={level} is outside the range that y_range or noise allows the "
                "curve. Change the level, or that range."
            )
        if self.monotone and self.direction and self.monotone != self.direction:
            raise ValueError(
                f"A curve with monotone={self.monotone!r} cannot cross with "
                f"direction={self.direction!r}. Leave direction out."
            )

    def _check_policy(self) -> None:
        if self.beta is not None:
            self._store("beta", check_positive(self.beta, "beta"))
        if self.policy == "auto":
            for name in ("beta", "radius"):
                if getattr(self, name) is not None:
                    raise ValueError(
                        f"{name} belongs to policy='paper' and policy='paper_practical'. "
                        f"Choose one of those, or leave {name} out."
                    )
        elif not self.form.convex:
            raise ValueError(
                f"policy={self.policy!r} is for convex and concave curves, not for "
                f"shape={self.shape!r}. Leave policy out."
            )
        elif self.goal != "curve" or self.cost is not None or not self.repeats:
            raise ValueError(
                f"policy={self.policy!r} samples as the paper does, so it takes no goal, cost or "
                "repeats=False. Leave policy out."
            )

    def _check_experiment(self) -> None:
        for option, name in (("parameter", self.parameter), ("group", self.group)):
            if name is not None and not (isinstance(name, str) and name):
                raise ValueError(f"{option} must be the name of a parameter; got {name!r}.")
        self._store("fixed", parse_fixed(self.fixed, self.parameter))
        self._store("pooled", check_flag(self.pooled, "pooled"))
        if self.group is not None and self.group in (self.parameter, *(self.fixed or {})):
            raise ValueError(
                f"{self.group!r} names the group, so leave it out of parameter and fixed. To ask "
                "for one group, pass fixed_parameters to get_next_trials."
            )
        if self.metrics is None:
            return
        if not is_table(self.metrics) or not all(map(is_table, self.metrics.values())):
            raise ValueError(
                "metrics must give options by metric, such as {'seconds': {'shape': 'convex'}}; "
                f"got {self.metrics!r}."
            )
        self._store(
            "metrics", {name: self._checked_for(name, own) for name, own in self.metrics.items()}
        )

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
        # Under that goal, a shape that is not stated is left to the data.
        return Options(**{**shared, **own, "goal": "curve" if own.get("shape") else "optimum"})

    def without_an_experiment(self) -> Options:
        for name in ("metrics", "parameter", "fixed", "group"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} is for an Ax experiment. Leave it out here.")
        return self

    def _store(self, name: str, value: Any) -> None:
        """Keep plain Python values, which Ax can save, in place of NumPy ones."""
        object.__setattr__(self, name, value)

    @classmethod
    def parse(cls, given: dict[str, Any]) -> Options:
        """Build options from keyword arguments, naming any that is unknown."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            close = difflib.get_close_matches(name, known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"Unknown option {name!r}.{hint} The options are {', '.join(known)}.")
        return cls(**given)

    @classmethod
    def overridden(cls, stated: dict[str, Any], overrides: dict[str, Any]) -> Options:
        """Lay overrides over a node's options, dropping those that they make meaningless."""
        stated = dict(stated)
        if overrides.get("policy") == "auto":
            stated.update(beta=None, radius=None)
        elif "policy" in overrides:
            stated.update(goal="curve", level=None, direction=None, cost=None, repeats=True)
        elif overrides.get("goal", "curve") != "curve":
            stated.update(policy="auto", beta=None, radius=None)
        if overrides.get("goal", "crossing") != "crossing":
            stated.update(level=None, direction=None)
        if overrides.get("goal", stated.get("goal")) != "optimum":
            stated.update(price=0.0)
        return cls.parse({**stated, **overrides})

    @classmethod
    def check_overrides(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Refuse bad options now that will be laid over a node's later.

        What depends on the node's options is checked then.
        """
        alone = {name: value for name, value in given.items() if name != "known_points"}
        parse_known_points(given.get("known_points"))
        if given.keys() & {"beta", "radius"}:
            alone.setdefault("policy", "paper")
        if given.keys() & {"level", "direction"}:
            alone.setdefault("goal", "crossing")
        if "price" in given:
            alone.setdefault("goal", "optimum")
        if alone.get("goal") == "crossing" and "level" not in given:
            alone["level"] = 0.0
            parse_y_range(alone.pop("y_range", None))
        cls.parse(alone)
        return given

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
        if self.tallied:
            low = max(low, 0.0)
        return (low, high) if self.sign == 1 else (0.0 - high, 0.0 - low)

    @property
    def binary_floor(self) -> float:
        """The lower of the two values that a binary answer has in the convex form."""
        return 0.0 if self.sign == 1 else -1.0

    @property
    def tallied(self) -> bool:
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
