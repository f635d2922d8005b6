"""Which settings to step around, because evaluations there keep failing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ax_convex.data.inputs import Floats

# A streak at one x is no bad luck once the failure rate elsewhere would give it this seldom.
_BY_CHANCE = 1e-3
_SHORTEST_STREAK, _LONGEST_STREAK = 3, 15
# A blocked x is tried again after this many results, in case the fault has been mended. The
# wait grows by this factor with each further failure.
_FIRST_WAIT, _WAIT_GROWTH = 40, 4


class Blocked(NamedTuple):
    """Sorted settings to avoid.

    Attributes:
        proven: Those of them with a long streak. The others failed beside one of these, or
            were stopped early.
    """

    x: Floats
    proven: Floats


class _Streak(NamedTuple):
    length: int
    results_before_last: int


class FailureLog:
    """Tells an x that always fails from bad luck, given the outcomes in order.

    Attributes:
        x: Of every failure, in order.
        stopped: The x that early stopping has judged to be poor.
    """

    def __init__(self) -> None:
        self._streaks: dict[float, _Streak] = {}
        self._results = self._mended = 0
        self.in_a_row = 0
        self.x: list[float] = []
        self.stopped: Floats = np.empty(0)

    def failed(self, x: float) -> None:
        length = self._streaks[x].length if x in self._streaks else 0
        self._streaks[x] = _Streak(length + 1, self._results)
        self.in_a_row += 1
        self.x.append(x)

    def succeeded(self, settings: Iterable[float]) -> None:
        for x in settings:
            self._results, self.in_a_row = self._results + 1, 0
            if x in self._streaks:
                self._mended += self._streaks.pop(x).length

    @property
    def longest_by_chance(self) -> int:
        """The streak that blocks an x. Failures count as chance if the same x worked later."""
        rate = (self._mended + 0.4) / (self._mended + self._results + 5)
        streak = math.ceil(math.log(_BY_CHANCE) / math.log(rate))
        return min(max(streak, _SHORTEST_STREAK), _LONGEST_STREAK)

    def blocked(self, working: Floats) -> Blocked:
        """The settings to avoid now, given the sorted x that have results."""
        limit = self.longest_by_chance
        long = sorted(x for x, streak in self._streaks.items() if streak.length >= limit)
        if not long:
            return Blocked(self.stopped, np.empty(0))
        # In a gap between results that holds a failing x, one failure is evidence enough.
        failed = np.array(sorted(self._streaks))
        in_bad_gap = np.isin(np.searchsorted(working, failed), np.searchsorted(working, long))
        beside = failed[in_bad_gap & ~np.isin(failed, working) & ~np.isin(failed, long)]
        proven = np.array([x for x in long if not self._is_due(self._streaks[x], limit)])
        return Blocked(np.unique(np.concatenate([proven, beside, self.stopped])), proven)

    def _is_due(self, streak: _Streak, limit: int) -> bool:
        wait = _FIRST_WAIT * _WAIT_GROWTH ** (streak.length - limit)
        return self._results - streak.results_before_last >= wait
