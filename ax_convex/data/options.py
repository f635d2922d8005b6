"""The options that every entry point shares, checked in one place."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, fields
from typing import Any, Literal

from ax_convex.data.inputs import check_count, check_positive, is_number

_CHOICES: dict[str, tuple[str | None, ...]] = {
    "shape": ("convex", "concave"),
    "monotone": (None, "increasing", "decreasing"),
    "policy": ("auto", "paper", "paper_practical"),
    "estimator": ("auto", "least_squares", "projection"),
    "convex_in": ("x", "log_x"),
    "radius": (None, "kaufmann", "simple"),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user knows about the curve and asks of us. See ``docs/options.md``."""

    shape: Literal["convex", "concave"] = "convex"
    monotone: Literal["increasing", "decreasing"] | None = None
    noise: float | Literal["binary"] | None = None
    delta: float = 0.05
    policy: Literal["auto", "paper", "paper_practical"] = "auto"
    estimator: Literal["auto", "least_squares", "projection"] = "auto"
    convex_in: Literal["x", "log_x"] = "x"
    replicates: int = 1
    beta: float | None = None
    radius: Literal["kaufmann", "simple"] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str | None) or value not in choices:
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
        noise: Any = self.noise
        if is_number(noise) and noise >= 0:
            self._store("noise", float(noise))
        elif not (noise is None or (isinstance(noise, str) and noise == "binary")):
            raise ValueError(
                "noise must be the scale of one observation's noise (a finite number, 0 for "
                f"none), 'binary', or None if it is unknown; got {noise!r}."
            )
        if not is_number(self.delta) or not 0 < self.delta < 1:
            raise ValueError(f"delta must be a number between 0 and 1; got {self.delta!r}.")
        self._store("delta", float(self.delta))
        self._store("replicates", check_count(self.replicates, "replicates"))
        if self.beta is not None:
            self._store("beta", check_positive(self.beta, "beta"))
        for name in ("beta", "radius"):
            if self.policy == "auto" and getattr(self, name) is not None:
                raise ValueError(
                    f"{name} belongs to policy='paper' and policy='paper_practical'. "
                    f"Choose one of those, or leave {name} out."
                )

    def _store(self, name: str, value: float) -> None:
        """Keep a plain Python number, which Ax can save, in place of a NumPy one."""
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
    def check_overrides(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Refuse bad options now that will be laid over a node's later."""
        cls.parse({"policy": "paper", **given})  # under this policy, every option is allowed
        return given

    @property
    def sign(self) -> int:
        """The factor that makes the user's curve convex."""
        return 1 if self.shape == "convex" else -1

    @property
    def direction(self) -> int:
        """1 if the convex form of the curve rises, -1 if it falls, 0 if that is unknown."""
        return self.sign * {None: 0, "increasing": 1, "decreasing": -1}[self.monotone]

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value that the convex form of the curve can take."""
        if self.noise != "binary":
            return -float("inf"), float("inf")
        return (0.0, 1.0) if self.sign == 1 else (-1.0, 0.0)

    @property
    def chosen_estimator(self) -> str:
        """The estimator in force: each of the paper's policies implies one."""
        implied = {"auto": "auto", "paper": "projection", "paper_practical": "least_squares"}
        return implied[self.policy] if self.estimator == "auto" else self.estimator
