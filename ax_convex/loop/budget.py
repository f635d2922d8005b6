"""The limits on one call of ``learn_curve``, and the progress bar that follows them."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tqdm.auto import tqdm

from ax_convex.integration.stopping import Stop

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}{postfix}]"
_SHARE_FOR_FIGURES = 0.1  # of the time, at most, that goes into fits for the bar alone


@dataclass
class Budget:
    """What may be spent, and what has been.

    Attributes:
        promised: The expected cost of each trial under way, by its index.
    """

    max_trials: int
    max_cost: float | None
    max_seconds: float | None
    started: int = 0
    finished: int = 0
    cost: float = 0.0
    promised: dict[int, float] = field(default_factory=dict)
    start_time: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start_time

    def refusal(self, next_cost: Callable[[], float]) -> Stop | None:
        """Why no further trial may start, if none may."""
        if self.started >= self.max_trials:
            return Stop("max_trials", f"All {self.started} trials are spent")
        if self.max_seconds is not None and self.seconds >= self.max_seconds:
            return Stop("max_seconds", f"The {self.max_seconds:g} seconds are spent")
        return None if self.max_cost is None else self.too_dear(next_cost())

    def too_dear(self, cost: float) -> Stop | None:
        assert self.max_cost is not None
        left = self.max_cost - self.cost - sum(self.promised.values())
        if left > 0 and cost <= left:
            return None
        spent = f"A cost of {self.cost:.6g} is spent, out of {self.max_cost:g}"
        return Stop("max_cost", f"{spent}, which leaves too little for the next trial")

    def binding(self) -> tuple[float, str]:
        """The greatest share that is spent of any limit, and that limit in words."""
        shares = [
            (self.finished / max(self.max_trials, 1), f"{self.finished}/{self.max_trials} trials")
        ]
        if self.max_cost is not None:
            shares.append((self.cost / self.max_cost, f"cost {self.cost:.4g}/{self.max_cost:g}"))
        if self.max_seconds is not None:
            words = f"{self.seconds:.0f}/{self.max_seconds:g} seconds"
            shares.append((self.seconds / self.max_seconds, words))
        return max(shares)


class Progress:
    """A bar for the budget that binds, with the figure that the run is judged by."""

    def __init__(self, budget: Budget, shown: bool) -> None:
        self._budget, self._next_figure = budget, time.monotonic() + 1
        self._bar: Any = tqdm(total=1.0, bar_format=_BAR, disable=not shown)

    def show(self, figure: Callable[[], str], final: bool = False) -> None:
        if self._bar.disable:
            return
        share, words = self._budget.binding()
        self._bar.set_description_str(words, refresh=False)
        if final or time.monotonic() > self._next_figure:
            start = time.monotonic()
            self._bar.set_postfix_str(figure(), refresh=False)
            took = time.monotonic() - start
            self._next_figure = start + max(1, took / _SHARE_FOR_FIGURES)
        self._bar.update(min(share, 1.0) - self._bar.n)

    def close(self) -> None:
        self._bar.close()
