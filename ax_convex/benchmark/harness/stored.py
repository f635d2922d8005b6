"""Slow runs that do not depend on our code, kept with the benchmark.

Each file is the log that the harness writes under the same name. Delete one to run it again.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

Job = tuple[str | int | float, ...]
_FOLDER = Path(__file__).parent.parent / "rivals"


def read_log(text: str | bytes) -> dict[Job, Any]:
    return {tuple(job): result for job, result in map(json.loads, text.splitlines())}


def stored_runs(name: str) -> dict[Job, Any]:
    path = _FOLDER / f"{name}.jsonl"
    return read_log(path.read_text()) if path.exists() else {}
