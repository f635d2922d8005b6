import logging
import os
import warnings

# The tests run in several processes, whose thread pools would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# Importing the package sets up Ax's loggers, before they are quietened.
from ax_convex.posterior import sampling
from ax_convex.posterior.sampling import Effort

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
sampling.SEED = int(os.environ.get("CHAIN_SEED", sampling.SEED))
logging.getLogger("ax.api.client").setLevel(logging.WARNING)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def short_chains(monkeypatch):
    """For tests that need a posterior but are not about its accuracy."""
    warnings.filterwarnings("ignore", ".*The Markov chains disagree")  # pytest undoes this
    monkeypatch.setattr(sampling, "FULL", Effort(chains=2, draws=100, warm_up=20, doublings=3))
    monkeypatch.setattr(sampling, "QUICK", Effort(chains=2, draws=100, warm_up=15, doublings=0))
    monkeypatch.setattr(
        sampling, "FULL_FOR_GROUPS", Effort(chains=2, draws=60, warm_up=25, doublings=2)
    )
    monkeypatch.setattr(
        sampling, "QUICK_FOR_GROUPS", Effort(chains=1, draws=50, warm_up=15, doublings=0)
    )


@pytest.fixture
def long_chains(monkeypatch):
    """For tests whose tolerance is near the usual chains' own error."""
    monkeypatch.setattr(sampling, "FULL", sampling.FULL._replace(thinning=4))
