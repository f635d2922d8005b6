import logging
import os

# The tests run in several processes, whose thread pools would fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

import ax_convex  # noqa: F401  (sets up Ax's loggers before they are quietened)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
logging.getLogger("ax.api.client").setLevel(logging.WARNING)


@pytest.fixture
def random():
    return np.random.default_rng(0)
