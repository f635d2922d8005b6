"""Independent random numbers for each trial that runs on a worker.

A forked worker, or a pickled task, starts with a copy of the caller's generators, so all would
draw the same noise. The repeats would then agree, and the bands would be far too narrow.
"""

from __future__ import annotations

import os
import random
import socket
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from numbers import Number
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_OBJECTS, _MOST_ITEMS = 5000, 100  # that are searched for generators, in all and in one holder
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


def _this_process() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


@dataclass(frozen=True)
class Stream:
    """The seed of one trial.

    Attributes:
        seed: The client's. With one, a trial's noise is the same whichever worker runs it.
        originals: The ids of the caller's own generators; None if there are no workers.
    """

    seed: int | None
    trial: int
    originals: frozenset[int] | None
    home: str = field(default_factory=_this_process)
    token: int = field(default_factory=lambda: uuid.uuid4().int)

    def start(self, evaluate: Callable[..., Any]) -> None:
        """Reseed every generator that is a copy of one of the caller's."""
        if self.originals is None:
            return
        entropy = self.token if self.seed is None else self.seed
        source, at_home = np.random.default_rng([entropy, self.trial]), _this_process() == self.home
        if not at_home:
            np.random.seed(source.integers(2**32, size=4))
            random.seed(int(source.integers(2**63)))
            if torch := sys.modules.get("torch"):
                torch.manual_seed(int(source.integers(2**63)))
        for generator in generators_of(evaluate):
            if not (at_home and id(generator) in self.originals):
                _reseed(generator, source)


def _reseed(generator: Any, source: np.random.Generator) -> None:
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator
        bits.state = type(bits)(source.integers(2**32, size=4)).state
    elif hasattr(generator, "manual_seed"):
        generator.manual_seed(int(source.integers(2**63)))
    else:
        generator.seed(int(source.integers(2**32)))


def generators_of(evaluate: Callable[..., Any]) -> list[Any]:
    """The random generators that a function can reach, the nearest first."""
    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
    if torch := sys.modules.get("torch"):
        kinds += (torch.Generator,)
    reached: list[Any] = [evaluate]
    seen = {id(evaluate)}
    for holder in reached:
        for value in islice(_held_by(holder), _MOST_OBJECTS - len(reached)):
            if id(value) not in seen and not isinstance(value, str | Number):
                seen.add(id(value))
                reached.append(value)
    return [value for value in reached if isinstance(value, kinds)]


def _held_by(holder: Any) -> Iterator[Any]:
    if isinstance(holder, FunctionType):
        yield from _used_by(holder)
    elif isinstance(holder, partial):
        yield from (holder.func, holder.args, holder.keywords)
    elif isinstance(holder, MethodType):
        yield from (holder.__func__, holder.__self__)
    elif isinstance(holder, BuiltinMethodType):
        yield holder.__self__
    elif isinstance(holder, dict | list | tuple):
        yield from islice(holder.values() if isinstance(holder, dict) else holder, _MOST_ITEMS)
    elif not isinstance(holder, ModuleType):
        yield from islice(getattr(holder, "__dict__", {}).values(), _MOST_ITEMS)
        yield type(holder)


def _used_by(function: FunctionType) -> Iterator[Any]:
    """Its defaults, its closure, and the globals that it names, unless it is a library's."""
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the cell is empty
            yield cell.cell_contents
    if function.__code__.co_filename.startswith(_LIBRARIES):
        return
    names = list(_names_in(function.__code__))
    for name in names:
        yield (value := function.__globals__.get(name))
        if isinstance(value, ModuleType):
            yield from map(vars(value).get, names)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # a comprehension, or an inner function
            yield from _names_in(constant)
