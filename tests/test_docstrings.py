"""Every public name has a docstring with an example, and the examples run as written."""

import doctest
import inspect

import pytest

import ax_convex
from ax_convex import analysis, theory
from ax_convex.curve.curves import Curves

PUBLIC = [
    getattr(module, name) for module in (ax_convex, analysis, theory) for name in module.__all__
]
WITH_MEMBERS = [ax_convex.Curve, Curves, ax_convex.SecantSampler]


def documented(public):
    """A member's example goes on from that of its class."""
    members = vars(public).items() if public in WITH_MEMBERS else []
    return [public, *(each for name, each in members if name == "__call__" or name[0] != "_")]


@pytest.mark.parametrize("public", [*PUBLIC, Curves], ids=lambda public: public.__name__)
def test_each_public_name_has_an_example_that_runs(public):
    texts = list(map(inspect.getdoc, documented(public)))
    assert all(">>>" in text for text in texts)
    test = doctest.DocTestParser().get_doctest("\n\n".join(texts), {}, public.__name__, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("public", [*PUBLIC, Curves], ids=lambda public: public.__name__)
def test_each_parameter_is_described(public):
    for each in filter(callable, documented(public)):
        if each is not ax_convex.ConvexWarning:
            names = set(inspect.signature(each).parameters) - {"self"}
            assert [n for n in names if n[0] != "_" and n not in inspect.getdoc(each)] == [], each
