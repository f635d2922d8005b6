"""Running jobs over all cores, and writing down what they found."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from ax_convex.benchmark.harness.stored import Job, read_log, stored_runs
from ax_convex.data.inputs import ConvexWarning


def use_one_thread() -> None:
    threadpool_limits(1)
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", ConvexWarning)  # false alarms are counted, not printed


@cache
def code_digest() -> str:
    """Of all the package's source."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@dataclass(frozen=True)
class Harness:
    """The settings that all benchmarks share.

    Attributes:
        resume: Reuse the results of jobs that an earlier run of the same code left in ``out``.
    """

    out: Path
    workers: int
    quick: bool
    resume: bool

    def run(self, name: str, function: Callable[..., Any], jobs: Sequence[Job]) -> dict[Job, Any]:
        """``function(*job)`` for each job that is not stored. Each seeds itself."""
        log = self.out / f"{name}{'-quick' * self.quick}.jsonl"
        stamp = log.with_suffix(".code")
        same_code = stamp.exists() and stamp.read_text() == code_digest()
        kept = log.read_bytes() if self.resume and same_code and log.exists() else b""
        kept = kept[: kept.rfind(b"\n") + 1]  # a killed run can leave half a line
        results = stored_runs(name) | read_log(kept)
        with log.open("a") as file:
            file.truncate(len(kept))
            stamp.write_text(code_digest())
            pool = ProcessPoolExecutor(self.workers, initializer=use_one_thread)
            try:
                futures = {pool.submit(function, *job): job for job in jobs if job not in results}
                for future in tqdm(as_completed(futures), desc=name, total=len(futures)):
                    results[job := futures[future]] = future.result()
                    print(json.dumps([job, results[job]]), file=file, flush=True)
            finally:
                pool.shutdown(cancel_futures=True)
        return {job: results[job] for job in jobs}

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=100)
        print(f"Wrote {self.out / name}.png")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |")
