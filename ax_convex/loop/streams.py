"""Independent random numbers for each trial that runs in another process.

A forked worker starts with a copy of its parent's generators, so all workers would draw the
same noise. The repeats would then agree, and the bands would be far too narrow.
"""

from __future__ import annotations

import os
import random
import socket
import sys
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np


def _this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@dataclass(frozen=True)
class Stream:
    """The seed of one trial.

    Attributes:
        seed: The client's. With one, a trial's noise is the same whichever worker runs it.
    """

    seed: int | None
    trial: int
    home: str = field(default_factory=_this_process)
    token: int = field(default_factory=lambda: uuid.uuid4().int)

    def start(self, evaluate: Callable[[Any], Any]) -> None:
        """Reseed a worker's global generators, and the module-level ones that evaluate names."""
        if _this_process() == self.home:
            return
        entropy = self.token if self.seed is None else self.seed
        source = np.random.default_rng([entropy, self.trial])
        np.random.seed(source.integers(2**32, size=4))
        random.seed(int(source.integers(2**63)))
        if torch := sys.modules.get("torch"):
            torch.manual_seed(int(source.integers(2**63)))
        for bits in _named_generators(evaluate):
            bits.state = type(bits)(source.integers(2**32, size=4)).state


def _named_generators(evaluate: Callable[[Any], Any]) -> Iterator[np.random.BitGenerator]:
    function = getattr(evaluate, "func", evaluate)  # within a functools.partial
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    for name in names:
        if isinstance(value := function.__globals__.get(name), np.random.Generator):
            yield value.bit_generator
