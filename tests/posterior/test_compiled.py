"""What a user sees of the compilation."""

import subprocess
import sys

import pytest

from ax_convex import fit_convex

IN_A_NEW_PROCESS = """
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    import ax_convex
    ax_convex.fit_convex([0, 1, 2, 3], [4.1, 1.2, 0.3, 0.5]).prediction_interval(1)
print(len(compiled.buffer))
"""


@pytest.mark.slow
def test_a_later_process_compiles_nothing():
    fit_convex([0, 1, 2, 3], [4.1, 1.2, 0.3, 0.5]).prediction_interval(1)
    command = [sys.executable, "-c", IN_A_NEW_PROCESS]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout.split()[-1] == "0" and "compiling" not in result.stderr
