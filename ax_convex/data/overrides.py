"""Options that are laid over those of a study, as by ``get_curve`` or an analysis card."""

from __future__ import annotations

from typing import Any

from ax_convex.data.option_values import parse_known_points, parse_y_range
from ax_convex.data.options import Options


def overridden(stated: dict[str, Any], overrides: dict[str, Any]) -> Options:
    """Lay overrides over a node's options, dropping those that they make meaningless."""
    stated = dict(stated)
    if overrides.get("policy") == "auto":
        stated.update(beta=None, radius=None)
    elif "policy" in overrides:
        stated.update(goal="curve", level=None, direction=None, cost=None, repeats=True)
        stated.update(start=None, max_step=None)
    elif overrides.get("goal", "curve") != "curve":
        stated.update(policy="auto", beta=None, radius=None)
    if overrides.get("goal", "crossing") != "crossing":
        stated.update(level=None, direction=None)
    if overrides.get("goal", stated.get("goal")) != "optimum":
        stated.update(price=0.0)
    if (
        overrides.get("shape", "sigmoid") != "sigmoid"
        or overrides.get("noise", "binary") != "binary"
    ):
        stated.update(guess=None, lapse=None)
    return Options.parse({**stated, **overrides})


def check_overrides(given: dict[str, Any]) -> dict[str, Any]:
    """Refuse bad options now that will be laid over a node's later.

    What depends on the node's options is checked then.
    """
    alone = {name: value for name, value in given.items() if name != "known_points"}
    parse_known_points(given.get("known_points"))
    if given.keys() & {"beta", "radius"}:
        alone.setdefault("policy", "paper")
    if given.keys() & {"level", "direction"}:
        alone.setdefault("goal", "crossing")
    if given.keys() & {"guess", "lapse"}:
        alone = {"shape": "sigmoid", "noise": "binary"} | alone
    if "price" in given:
        alone.setdefault("goal", "optimum")
    if alone.get("goal") == "crossing" and "level" not in given:
        alone["level"] = 0.0
        parse_y_range(alone.pop("y_range", None))
    Options.parse(alone)
    return given
