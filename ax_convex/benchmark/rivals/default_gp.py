"""Ax's default GP, fitted to a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ax.adapter.registry import Generators

from ax_convex.benchmark.harness.clients import new_client
from ax_convex.data.inputs import Floats
from ax_convex.integration.attach import attach_observations


def default_gp(x: Floats, y: Floats) -> Callable[[], Any]:
    """A call that fits Ax's default GP to the data, and returns its adapter."""
    client = new_client(None)
    attach_observations(client, x, y)
    return lambda: Generators.BOTORCH_MODULAR(experiment=client._experiment)
