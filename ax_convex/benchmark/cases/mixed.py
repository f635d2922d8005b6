"""The audit's cases. Each draws a curve, a noise, a design, an axis and options at random.

The truth is the mean result, as a function of u, which runs from 0 to 1 along the axis. Every
option that is stated is true of it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ax_convex.benchmark.harness.studies import Random

FINE = np.linspace(0, 1, 20_001)
Columns = dict[str, Any]
"""A table's ``y``, any ``sem``, ``replicates`` or ``weights``, and which rows are ``rare``."""

# Each has a shape, and a function of u and of two uniform numbers.
CURVES: dict[str, tuple[str, Callable[..., Any]]] = {
    "line": ("convex", lambda u, a, b: -u),
    "decay": ("convex", lambda u, a, b: np.exp(-(2 + 6 * a) * u)),
    "growth": ("convex", lambda u, a, b: np.exp((2 + 4 * a) * u)),
    "power": ("convex", lambda u, a, b: (u + 0.03 + 0.2 * b) ** -(0.3 + a)),
    "hinge": ("convex", lambda u, a, b: np.maximum(0.2 + 0.5 * a - u, 0) - 0.1 * b * u),
    "bowl": ("convex", lambda u, a, b: abs(u - 0.25 - 0.5 * a) ** (1.3 + b)),
    "well": ("valley", lambda u, a, b: -np.exp(-(((u - 0.25 - a / 2) / (0.15 + 0.2 * b)) ** 2))),
    "step": ("sigmoid", lambda u, a, b: expit((u - 0.3 - 0.4 * a) / (0.05 + 0.08 * b))),
}
_TURNED_OVER = {"convex": "concave", "valley": "peak", "sigmoid": "sigmoid"}
AXES: dict[str, Callable[[Any], Any]] = {
    "from 0": lambda u: 10 * u,
    "from 1": lambda u: 1 + 19 * u,
    "log": lambda u: 10 ** (3 * u - 2),
}
DESIGNS = (
    *("even", "repeats", "scattered", "large", "wide bounds", "allowed values"),
    *("groups", "blocks", "constraint", "adaptive", "cautious"),
)
TOLD = ("shape", "monotone", "known point", "auto")


class Noise(NamedTuple):
    """The mean is ``floor + span * height``, and ``draw`` takes it, u and a generator."""

    floor: float
    span: float
    draw: Callable[[Any, Any, Random], Columns]
    options: tuple[tuple[str, Any], ...] = ()


def _gaussian(sd: float) -> Callable[..., Columns]:
    return lambda mean, u, random: {"y": random.normal(mean, sd)}


def _mixture(chance: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Columns]:
    """A result is ``other(mean)`` with ``chance(u)``, and otherwise whatever keeps the mean."""

    def draw(mean: Any, u: Any, random: Random) -> Columns:
        p = chance(u)
        rare = random.random(len(u)) < p
        y = np.where(rare, other(mean), (mean - p * other(mean)) / (1 - p))
        return {"y": random.normal(y, 0.02), "rare": rare}

    return draw


def _means_of_four(says_so: bool, mean: Any, random: Random) -> Columns:
    runs = random.normal(mean, 0.1, (4, len(mean)))
    columns = {"y": runs.mean(axis=0), "sem": runs.std(axis=0, ddof=1) / 2}
    return columns | ({"replicates": np.full(len(mean), 4)} if says_so else {})


def _weighted(mean: Any, u: Any, random: Random) -> Columns:
    weights = random.lognormal(0, 1, len(u))
    return {"y": random.normal(mean, 0.05 / np.sqrt(weights)), "weights": weights}


def _with_ignored_spikes(mean: Any, u: Any, random: Random) -> Columns:
    return {"y": random.normal(mean, 0.03) + 3 * (random.random(len(u)) < 0.08)}


def _answers(mean: Any, u: Any, random: Random) -> Columns:
    return {"y": 1.0 * (random.random(len(u)) < mean)}


_BINARY = ("noise", "binary")
NOISES = {
    "gaussian": Noise(0, 1, _gaussian(0.05)),
    "stated": Noise(0, 1, _gaussian(0.05), (("noise", 0.05),)),
    "precise": Noise(0, 1, _gaussian(2e-4)),
    "exact": Noise(0, 1, _gaussian(0), (("noise", 0),)),
    "relative": Noise(0.05, 1, lambda m, u, r: {"y": m * r.normal(1, 0.08, len(u))}),
    "lognormal": Noise(0.3, 1, lambda m, u, r: {"y": m * r.lognormal(-0.18, 0.6, len(u))}),
    "spikes": Noise(0.5, 1, _mixture(lambda u: 0.08, lambda mean: 3.5 * mean)),
    "collapses": Noise(0, 1, _mixture(lambda u: 0.3 * u * u, lambda mean: 3)),
    "all or nothing": Noise(0.3, 1, _mixture(lambda u: 0.15 + 0.4 * u, lambda mean: 0)),
    "typical": Noise(0, 1, _with_ignored_spikes, (("summary", "typical"),)),
    "SEMs": Noise(0, 1, lambda mean, u, random: _means_of_four(False, mean, random)),
    "replicates": Noise(0, 1, lambda mean, u, random: _means_of_four(True, mean, random)),
    "weights": Noise(0, 1, _weighted),
    "clipped": Noise(
        0.01, 1, lambda m, u, r: {"y": r.normal(m, 0.05).clip(0)}, (("y_range", (0, None)),)
    ),
    "counts": Noise(1, 20, lambda m, u, r: {"y": 1.0 * r.poisson(m)}, (("noise", "counts"),)),
    "binary": Noise(0.03, 0.94, _answers, (_BINARY,)),
    "two choices": Noise(0.5, 0.47, _answers, (_BINARY, ("y_range", (0.5, 1)))),
    "guess and lapse": Noise(0.5, 0.47, _answers, (_BINARY, ("guess", 0.5))),
}


@dataclass(frozen=True)
class Case:
    """Its curve is scaled to [0, 1], and half of them are turned over."""

    curve: str
    noise: str
    design: str
    axis: str
    told: str
    turned: bool
    form: tuple[float, float]

    @classmethod
    def drawn(cls, random: Random) -> Case:
        """The noise is drawn first, so that each kind is as common as any other."""
        noise = str(random.choice(list(NOISES)))
        while True:
            curve, design, axis, told = (
                str(random.choice(list(levels))) for levels in (CURVES, DESIGNS, AXES, TOLD)
            )
            form = random.random(), random.random()
            case = cls(curve, noise, design, axis, told, random.random() < 0.5, form)
            if case._is_possible:
                return case

    @property
    def _is_possible(self) -> bool:
        if self.noise == "guess and lapse" and (self.curve != "step" or self.told == "auto"):
            return False
        if self.design == "constraint" and self.is_monotone:
            return False
        barred = {
            "exact": ("repeats", "groups", "blocks"),
            "weights": ("allowed values", "constraint", "adaptive", "cautious"),
            "replicates": ("constraint",),
        }
        # Within wide bounds, a curve may leave its limits.
        too_wide = self.has_limits and self.design == "wide bounds"
        return self.design not in barred.get(self.noise, ()) and not too_wide

    @property
    def is_monotone(self) -> bool:
        return self.curve not in ("bowl", "well")

    @property
    def has_limits(self) -> bool:
        return self.noise in ("clipped", "counts") or self.is_binary

    @property
    def is_binary(self) -> bool:
        return _BINARY in NOISES[self.noise].options

    def x(self, u: Any) -> Any:
        return AXES[self.axis](u)

    def u(self, x: Any) -> Any:
        return np.interp(x, self.x(FINE), FINE)

    def mean(self, u: Any, unlike: float = 0.0) -> Any:
        """Other groups and blocks are ``unlike`` this one by a little, in level and in height."""
        raw, noise = CURVES[self.curve][1], NOISES[self.noise]
        every = raw(FINE[::100], *self.form)
        height = (raw(u, *self.form) - every.min()) / np.ptp(every)
        height = (1 - height if self.turned else height) * (1 - 2 * abs(unlike))
        return noise.floor + noise.span * (height + abs(unlike) + unlike / 2)

    def measure(self, u: Any, random: Random, mean: Any = None) -> Columns:
        return NOISES[self.noise].draw(self.mean(u) if mean is None else mean, u, random)

    @property
    def options(self) -> dict[str, Any]:
        shape = CURVES[self.curve][0]
        options = dict(NOISES[self.noise].options)
        options["shape"] = _TURNED_OVER[shape] if self.turned else shape
        options["convex_in"] = "log_x" if self.axis == "log" else "x"
        if self.told == "auto":
            options["shape"] = "auto"
        elif self.told == "monotone" and self.is_monotone:
            rises = self.mean(1.0) > self.mean(0.0)
            options["monotone"] = "increasing" if rises else "decreasing"
        elif self.told == "known point" and self.design not in ("groups", "blocks"):
            options["known_points"] = [(self.x(0.0), float(self.mean(0.0)))]
        return options
