"""An Ax ``Client`` for one parameter x and one metric y."""

from __future__ import annotations

import logging
from typing import Literal

from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.generation_strategy.generation_strategy import GenerationStrategy


def new_client(
    strategy: GenerationStrategy | None,
    seed: int = 0,
    bounds: tuple[float, float] = (0.0, 1.0),
    scaling: Literal["linear", "log"] = "linear",
    sign: int = 1,
) -> Client:
    """It minimises y, or maximises it if the sign is -1. With no strategy, Ax chooses."""
    logging.getLogger("ax.api.client").setLevel(logging.WARNING)
    client = Client(random_seed=seed)
    client.configure_experiment([RangeParameterConfig("x", bounds, "float", scaling=scaling)])
    client.configure_optimization("-y" if sign > 0 else "y")
    if strategy:
        client.set_generation_strategy(strategy)
    return client
