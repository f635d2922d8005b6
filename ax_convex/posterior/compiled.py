"""Compilation by Numba, on first use, with the result kept on disk.

Numba stores it beside the package, or in the user's cache folder if that is read-only.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib import resources
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# A division by zero gives infinity or NaN, as in NumPy, and a proposal with either is rejected.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
# Without wrappers for Python they compile sooner, and without reference counts they run faster.
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
# Numba notices a change only in a function's own file, and not in those of its callees or its
# constants. So the stored code is named after all the modules that hold either.
_CONSTANTS = ("priors.py", "records.py", "compiled.py")
_MODULES = sorted(
    (file.name, file.read_bytes())
    for file in resources.files("ax_convex.posterior").iterdir()
    if file.name.endswith(".py")
)
_SOURCE = [text for name, text in _MODULES if name in _CONSTANTS or b".compiled import" in text]
_VERSION = hashlib.sha256(b"".join(_SOURCE)).hexdigest()[:12]

# Numba compiles a function again for each literal argument. These casts hide that it is a literal.
any_int: Any = np.int64
any_flag: Any = np.bool_


class _Notice(event.Listener):
    """Says once why the first call is slow. Loading stored code does not trigger it."""

    given = False

    def on_start(self, _: event.Event) -> None:
        if not self.given:
            self.given = True
            print("ax_convex is compiling its sampler, which is needed once.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        pass


_NOTICE = _Notice()


def compiled(function: Function) -> Function:
    """For a function that only other compiled functions call. It may not allocate."""
    return cast(Function, numba.njit(**_SETTINGS, **_INNER)(function))


def inlined(function: Function) -> Function:
    """The same for a small function in an inner loop. Its arithmetic is not rearranged."""
    settings = {**_SETTINGS, **_INNER, "fastmath": {"contract"}, "forceinline": True}
    return cast(Function, numba.njit(**settings)(function))


def entry_point(function: Function) -> Function:
    """For a function that Python calls. Its machine code, with its callees', is stored."""
    function.__qualname__ = f"{function.__qualname__}_{_VERSION}"
    try:
        dispatcher = numba.njit(cache=True, **_SETTINGS)(function)
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        dispatcher = numba.njit(**_SETTINGS)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if dispatcher is function:
            raise RuntimeError("ax_convex needs Numba's compiler. Unset NUMBA_DISABLE_JIT.")
        if not dispatcher.signatures:
            with event.install_listener("numba:compile", _NOTICE):
                _compile(dispatcher, tuple(map(dispatcher.typeof_pyval, arguments)))
        return dispatcher(*arguments)

    return cast(Function, call)


def _compile(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Load the stored code, or compile it. A damaged store, or a full disk, costs only time."""
    try:
        dispatcher.compile(signature)
    except (EOFError, OSError, pickle.UnpicklingError):
        with suppress(OSError):
            if not dispatcher.signatures:
                dispatcher.recompile()  # empties the store's index
                dispatcher.compile(signature)
        if not dispatcher.signatures:
            dispatcher._cache.disable()
