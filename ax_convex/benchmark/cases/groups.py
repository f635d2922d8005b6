"""Simulated families of curves."""

from __future__ import annotations

from collections.abc import Callable

from ax_convex.benchmark.cases.curves import Function, curve_named
from ax_convex.benchmark.harness.studies import Random

SD, ROWS = 0.05, 10
KINDS = ("identical", "alike", "unrelated", "alike but for one")


def simulated(kind: str, count: int, seed: int, random: Random) -> list[Function]:
    """Alike groups differ in level, height and scale of x, and have a little of another curve."""

    def other(number: int) -> Function:
        return curve_named(f"random-{10_000 + (37 * seed + number) % 200 + seed // 1000 * 200}")

    base = curve_named(f"random-{seed}")

    def alike(number: int) -> Function:
        level, height = random.normal(0, 0.1), random.lognormal(0, 0.2)
        scale, share = random.uniform(0.8, 1), random.uniform(0, 0.15)
        return lambda x: level + height * base(scale * x) + share * other(number)(x)

    makers: dict[str, Callable[[int], Function]] = {
        "identical": lambda _: base,
        "alike": alike,
        "unrelated": other,
        "alike but for one": lambda number: alike(number) if number else other(number),
    }
    return [makers[kind](number) for number in range(count)]
