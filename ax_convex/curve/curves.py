"""The result for several groups: a curve for each, and how they compare."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ax_convex.curve.answers import Optimum, Quantity
from ax_convex.curve.curve import Curve, best_of, certificate_of, draws_of
from ax_convex.curve.difference import Difference, JointDraws
from ax_convex.curve.family import Family
from ax_convex.curve.findings.base import Finding
from ax_convex.curve.findings.collect import new_alarms
from ax_convex.curve.ratio import ratio_of
from ax_convex.curve.regret import LIKELY, Regret
from ax_convex.data.inputs import Floats, as_floats, warn
from ax_convex.fitting.data import NO_DATA

if TYPE_CHECKING:
    import pandas

_MOST_WARNED = 3  # groups whose alarms one warning spells out


@dataclass(frozen=True, eq=False, repr=False)
class Curves(Mapping[Any, Curve]):
    """A read-only mapping from each group to its ``Curve``, from ``fit_curves`` or ``get_curves``.

    Each interval is for one group, or one pair. For all at once, divide ``delta`` by their number.

    Examples:
        >>> import numpy as np
        >>> from ax_convex import fit_curves
        >>> x, site = np.tile(np.linspace(0, 1, 9), 2), np.repeat(["north", "south"], 9)
        >>> y = np.random.default_rng(0).normal((x - np.repeat([0.3, 0.6], 9)) ** 2, 0.002)
        >>> curves = fit_curves(x, y, site)  # of simulated data
        >>> list(curves)
        ['north', 'south']
    """

    _family: Family
    _stop_reason: str | None = None
    _regrets: Callable[[], Mapping[Any, Regret]] = dict

    @cached_property
    def _curves(self) -> dict[Hashable, Curve]:
        family, reason = self._family, self._stop_reason
        return {
            label: replace(
                curve, _stop_reason=reason, _in_context=partial(family.in_context, label)
            )
            for label, curve in zip(family.labels, family.curves, strict=False)
        }

    def __getitem__(self, group: Any) -> Curve:
        if group not in self._curves:
            shown = ", ".join(map(repr, self._family.labels[:8])) + (
                ", ..." if len(self) > 8 else ""
            )
            raise KeyError(f"There is no group {group!r}. The groups are {shown}.")
        return self._curves[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._family.labels)

    def __len__(self) -> int:
        return len(self._family.labels)

    def __repr__(self) -> str:
        return f"Curves({len(self)} groups, bounds={next(iter(self.values())).bounds})"

    @property
    def stop_reason(self) -> str | None:
        """Why ``learn_curve`` stopped, or None.

        Examples:
            >>> curves.stop_reason is None
            True
        """
        return self._stop_reason

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those of every group, each with the group's name in its message.

        Examples:
            >>> any(finding.severity == "error" for finding in curves.findings)
            False
        """
        return tuple(
            found
            if found.name == "unlike_the_rest"
            else replace(found, message=f"Group {group!r}: {found.message}")
            for group, curve in self.items()
            for found in curve.findings
        )

    def new_group(self) -> Curve:
        """What to expect of a group that has no results yet.

        Returns:
            A ``Curve``, whose intervals allow for how much the groups differ.

        Examples:
            >>> curves.new_group().sem(0.5) > curves["north"].sem(0.5)
            True
        """
        if not self._family.shares:
            raise ValueError(
                "Nothing is known of a new group. That needs some results, and pooled=True."
            )
        return self._family.curves[-1]

    def difference(self, first: Any, second: Any) -> Difference:
        """The first group's curve less the second's.

        Args:
            first: A group's label.
            second: Another.

        Returns:
            A ``Difference``, which has ``credible_band`` and ``crossing`` as a curve does.

        Examples:
            >>> round(curves.difference("north", "south")(1.0), 1)
            0.3
        """
        return Difference(self._draws(first), self._draws(second))

    def ratio(
        self, a: Any, b: Any, *, level: float = 0.5, relative: bool | str = "plateaus"
    ) -> Quantity:
        """Group a's crossing over group b's: by default their ED50s, so b's potency relative to a.

        The arguments are those of ``Curve.crossing``. The credible interval is from joint draws,
        and nothing is certified.

        Args:
            a: The label of the group above the line.
            b: That of the group below it.
            level: Where the crossings are taken.
            relative: What that level is a share of.

        Returns:
            A ``Quantity``.

        Raises:
            ValueError: Unless each group has exactly one crossing, at a positive x.

        Examples:
            >>> effect = x / (x + np.repeat([0.5, 0.25], 9))
            >>> doses = fit_curves(x, effect, site, shape="concave", noise=0)
            >>> round(doses.ratio("north", "south", relative=False).value)
            2
        """
        return ratio_of([(group, self._draws(group)) for group in (a, b)], level, relative)

    def chance_best(self, x: Any) -> dict[Any, Any]:
        """For each group, the chance that it is the best at x.

        That is by the experiment's objective. With none, it is the greatest if the curves are
        concave or peaks, and otherwise the least.

        Args:
            x: A number or an array.

        Returns:
            A dict from each label to its chance, or to an array of them.

        Examples:
            >>> curves.chance_best(0.1)["north"] > 0.95
            True
        """
        settings = as_floats(x, "x")
        chances = _chances([self._worse * self._draws(group)(settings.ravel()) for group in self])
        return {
            group: row.reshape(settings.shape) if settings.ndim else float(row[0])
            for group, row in zip(self, chances, strict=True)
        }

    def optima(self) -> pandas.DataFrame:
        """Each group's best x and its value, with their credible intervals.

        The columns are ``group``, ``x``, ``x_lower``, ``x_upper``, ``value``, ``value_lower``,
        ``value_upper``, and ``chance_best``: that no other group does better at its own best x.

        From ``get_curves``, it heeds the experiment's whole objective and its outcome constraints.
        With constraints there is a further column, ``chance_feasible``.

        Returns:
            A pandas ``DataFrame`` with a row for each group.

        Warns:
            ConvexWarning: If no x is likely to be feasible for some group. Its row then gives the
                nearest miss.

        Examples:
            >>> curves.optima().x.round(1).tolist()
            [0.3, 0.6]
        """
        import pandas

        regrets = self._regrets()
        rows, losses = [], []
        for group in regrets or self._fitted:
            if (best := best_setting(self, group)) is None:
                raise ValueError("With two objectives no one x is best. Call get_pareto_frontier.")
            place, value = (best.x, *best.x_credible), (best.value, *best.value_credible)
            rows.append([group, *place, *value, best.chance_feasible])
            losses.append(self._least_losses(group, regrets.get(group))[:, None])
        columns = ["group", "x", "x_lower", "x_upper", "value", "value_lower", "value_upper"]
        table = pandas.DataFrame(rows, columns=[*columns, "chance_feasible"])
        table.insert(len(columns), "chance_best", _chances(losses)[:, 0])
        if not any(regret.criteria.texts for regret in regrets.values()):
            return table.drop(columns="chance_feasible")
        if missed := table.group[table.chance_feasible < LIKELY].tolist():
            warn(
                f"No x is likely to meet the constraints for the groups {missed}, so their rows "
                "give the nearest miss. Loosen the constraints, or widen the bounds."
            )
        return table

    def _least_losses(self, group: Any, regret: Regret | None) -> Floats:
        """In each joint draw; infinite where nothing is feasible."""
        outcomes = (regret or Regret.of(draws_of(self[group]))).outcomes
        least = np.where(outcomes.feasible, outcomes.losses[0], np.inf).min(axis=1)
        return np.asarray(least[self._draws(group).rows % len(least)])

    def to_frame(self, x: Any = None, *, points: int = 101) -> pandas.DataFrame:
        """Every group's ``Curve.to_frame``, one below another, after a column ``group``.

        Args:
            x: Where to evaluate the curves.
            points: How many rows each gets, if x is not given.

        Returns:
            A pandas ``DataFrame``.

        Examples:
            >>> len(curves.to_frame(points=5))
            10
        """
        import pandas

        frames = [curve.to_frame(x, points=points) for curve in self._fitted.values()]
        for group, frame in zip(self._fitted, frames, strict=True):
            frame.insert(0, "group", [group] * len(frame))
        return pandas.concat(frames, ignore_index=True)

    @property
    def _fitted(self) -> dict[Any, Curve]:
        """All but the groups that have no results and borrow none."""
        fitted = {group: curve for group, curve in self.items() if draws_of(curve).exist}
        if not fitted:
            raise ValueError(NO_DATA)
        return fitted

    @property
    def _worse(self) -> int:
        first = self._family.alone[0].data
        return -first.options.sign if first.seeks_greatest else first.options.sign

    def _draws(self, group: Any) -> JointDraws:
        return JointDraws(self[group], self._family.labels.index(group))


def best_setting(curves: Curves, group: Any) -> Optimum | None:
    """One group's, under all that bears on it. With two objectives there is none."""
    if (regret := curves._regrets().get(group)) is None:
        return best_of(curves[group])
    return regret.optimum() if len(regret.criteria.losses) == 1 else None


def _chances(losses: list[Floats]) -> Floats:
    """By group and x, from losses by group, draw and x. Groups that tie share a draw."""
    least = np.array(losses) == np.min(losses, axis=0)
    return np.mean(least / least.sum(axis=0), axis=1)


def warn_of_groups(family: Family, warned: set[str]) -> None:
    """One warning for the alarms of all the groups that the owner of ``warned`` has not yet had."""
    messages = []
    for label, curve in zip(family.labels, family.curves, strict=False):
        prefix = f"Group {label!r}: "
        topics = {topic.removeprefix(prefix) for topic in warned if topic.startswith(prefix)}
        if message := new_alarms(certificate_of(curve), topics):
            messages.append(prefix + message)
            warned.update(prefix + topic for topic in topics)
    if more := len(messages[_MOST_WARNED:]):
        messages[_MOST_WARNED:] = [f"See `findings` for {more} more groups."]
    if messages:
        warn(" ".join(messages))
