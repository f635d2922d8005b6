"""Checks on the options: of each alone, and then of how they go together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ax_convex.data.forms import Form
from ax_convex.data.inputs import check_count, check_flag, check_number, check_positive, is_number
from ax_convex.data.option_values import (
    check_known_points,
    is_table,
    parse_fixed,
    parse_known_points,
    parse_y_range,
)

Given = Mapping[str, Any]
Limits = tuple[float, float]

CHOICES: dict[str, tuple[str | None, ...]] = {
    "shape": (None, "convex", "concave", "valley", "peak", "sigmoid", "auto"),
    "monotone": (None, "increasing", "decreasing"),
    "policy": ("auto", "paper", "paper_practical"),
    "estimator": ("auto", "least_squares", "projection", "minimax"),
    "convex_in": (None, "x", "log_x"),
    "radius": (None, "kaufmann", "simple"),
    "goal": ("curve", "optimum", "crossing"),
    "direction": (None, "increasing", "decreasing"),
    "summary": ("mean", "typical"),
}
USUAL_LAPSE = 0.06
"""The limit on the lapse rate, if only ``guess`` is given."""
_NOISES = ("binary", "counts", "constant")


def checked_values(given: Given) -> dict[str, Any]:
    """The options that have a plainer form, in that form."""
    for name, choices in CHOICES.items():
        if not isinstance(given[name], str | None) or given[name] not in choices:
            listed = ", ".join(map(repr, choices))
            raise ValueError(f"{name} must be one of {listed}; got {given[name]!r}.")
    if not is_number(delta := given["delta"]) or not 0 < delta < 1:
        raise ValueError(f"delta must be a number between 0 and 1; got {delta!r}.")
    _check_names(given)
    return {
        "shape": given["shape"] or (None if given["goal"] == "optimum" else "convex"),
        "noise": _parse_noise(given["noise"]),
        "delta": float(delta),
        "replicates": check_count(given["replicates"], "replicates"),
        "repeats": check_flag(given["repeats"], "repeats"),
        "y_range": parse_y_range(given["y_range"]),
        "known_points": parse_known_points(given["known_points"]),
        "price": check_number(given["price"], "price"),
        "level": float(given["level"]) if is_number(given["level"]) else given["level"],
        "beta": None if given["beta"] is None else check_positive(given["beta"], "beta"),
        "fixed": parse_fixed(given["fixed"], given["parameter"]),
        **{name: _share(given[name], name) for name in ("guess", "lapse")},
        "start": None if given["start"] is None else check_number(given["start"], "start"),
        "max_step": _parse_max_step(given["max_step"]),
        "pooled": check_flag(given["pooled"], "pooled"),
    }


def _share(value: Any, name: str) -> float | None:
    if value is not None and not (is_number(value) and 0 <= value < 1):
        raise ValueError(f"{name} must be a chance of at least 0 and below 1; got {value!r}.")
    return None if value is None else float(value)


def _parse_max_step(step: Any) -> float | None:
    if step is not None and not (is_number(step) and 0 < step <= 1):
        raise ValueError(
            f"max_step is a share of the range, above 0 and at most 1, such as 0.1; got {step!r}."
        )
    return None if step is None else float(step)


def _parse_noise(noise: Any) -> float | str | None:
    if is_number(noise) and noise >= 0:
        return float(noise)
    if noise is None or (isinstance(noise, str) and noise in _NOISES):
        return noise
    raise ValueError(
        "noise must be the scale of one observation's noise (a finite number, 0 for none), "
        f"'binary', 'counts', 'constant', or None if it is unknown; got {noise!r}."
    )


def _check_names(given: Given) -> None:
    """Check the options that name the experiment's parameters and metrics."""
    cost, group, metrics = given["cost"], given["group"], given["metrics"]
    if cost is not None and not (isinstance(cost, str) and cost):
        raise ValueError(
            "cost must be the name of the metric that holds each trial's cost, or of the "
            f"parameter if the cost is x itself; got {cost!r}."
        )
    for option in ("parameter", "group"):
        if (name := given[option]) is not None and not (isinstance(name, str) and name):
            raise ValueError(f"{option} must be the name of a parameter; got {name!r}.")
    held = given["fixed"] if is_table(given["fixed"]) else {}
    if group is not None and group in (given["parameter"], *held):
        raise ValueError(
            f"{group!r} names the group, so leave it out of parameter and fixed. To ask for one "
            "group, pass fixed_parameters to get_next_trials."
        )
    if metrics is not None and not (is_table(metrics) and all(map(is_table, metrics.values()))):
        raise ValueError(
            "metrics must give options by metric, such as {'seconds': {'shape': 'convex'}}; "
            f"got {metrics!r}."
        )


def check_forced_choice(given: Given) -> None:
    if given["guess"] is None and given["lapse"] is None:
        return
    if (given["shape"], given["noise"]) != ("sigmoid", "binary"):
        raise ValueError(
            "guess and lapse are for answers of yes and no on an S-curve. Pass shape='sigmoid' and "
            "noise='binary', or leave them out."
        )
    if given["y_range"]:
        raise ValueError("guess and lapse set the curve's limits, so leave y_range out.")
    lapse = USUAL_LAPSE if given["lapse"] is None else given["lapse"]
    if (given["guess"] or 0) + lapse >= 1:
        raise ValueError(
            f"guess={given['guess']} and lapse={lapse} leave the curve no room. Lower one of them."
        )


def check_knowledge(given: Given, sign: int, form: Form, limits: Limits) -> None:
    if limits[0] >= limits[1]:
        what = "a chance, within [0, 1]" if given["noise"] == "binary" else "a rate, above 0"
        raise ValueError(
            f"y_range={given['y_range']} leaves no room for {what}, as noise={given['noise']!r} "
            "needs. Give the range in those terms."
        )
    if given["known_points"]:
        check_known_points(given["known_points"], sign, form, limits, given["convex_in"] == "log_x")


def check_goal(given: Given, sign: int, limits: Limits) -> None:
    level, direction, monotone = given["level"], given["direction"], given["monotone"]
    if given["price"] and given["goal"] != "optimum":
        raise ValueError("price belongs to goal='optimum'. Choose that goal, or leave it out.")
    if given["goal"] != "crossing":
        for name in ("level", "direction"):
            if given[name] is not None:
                raise ValueError(
                    f"{name} belongs to goal='crossing'. Choose that goal, or leave {name} out."
                )
    elif not is_number(level):
        raise ValueError(
            f"goal='crossing' needs a level, which must be a finite number; got {level!r}."
        )
    elif not limits[0] <= sign * level <= limits[1]:
        raise ValueError(
            f"level={level} is outside the range that y_range, noise or guess allows the curve. "
            "Change the level, or that range."
        )
    elif monotone and direction and monotone != direction:
        raise ValueError(
            f"A curve with monotone={monotone!r} cannot cross with direction={direction!r}. "
            "Leave direction out."
        )


def check_policy(given: Given, form: Form) -> None:
    policy = given["policy"]
    if policy == "auto":
        for name in ("beta", "radius"):
            if given[name] is not None:
                raise ValueError(
                    f"{name} belongs to policy='paper' and policy='paper_practical'. Choose one "
                    f"of those, or leave {name} out."
                )
    elif given["start"] is not None or given["max_step"] is not None:
        raise ValueError(
            f"policy={policy!r} samples as the paper does, so it takes no start or max_step. Leave "
            "policy out."
        )
    elif not form.convex:
        raise ValueError(
            f"policy={policy!r} is for convex and concave curves, not for "
            f"shape={given['shape']!r}. Leave policy out."
        )
    elif given["goal"] != "curve" or given["cost"] is not None or not given["repeats"]:
        raise ValueError(
            f"policy={policy!r} samples as the paper does, so it takes no goal, cost or "
            "repeats=False. Leave policy out."
        )
