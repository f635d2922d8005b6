"""The benchmarks' command line."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

_BENCHMARKS = {
    "paper": "the paper's experiment on the hinge, and on each --data file",
    "suite": "sup error against every rival",
    "client": "Ax's own strategies and ours, through the Client",
    "coverage": "how often the band ever misses",
    "speed": "time and memory",
}


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m ax_convex.benchmark",
        description="Measure ax_convex on simulated data. Plots go to --out.",
        epilog="benchmarks:\n"
        + "\n".join(f"  {name:10}{what}" for name, what in _BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("benchmarks", nargs="*", metavar="BENCHMARK", help="which to run; by default, all")
    add("--quick", action="store_true", help="small budgets and few seeds")
    add("--seeds", type=_positive, help="runs for each case")
    add(
        "--curves",
        choices=["named", "development", "held-out"],
        default="named",
        help="for the suite",
    )
    add(
        "--data", type=Path, nargs="+", default=[], metavar="CSV", help="files with columns x and y"
    )
    add("--shape", choices=["convex", "concave"], default="convex", help="of the --data files")
    add(
        "--workers",
        type=_positive,
        default=os.cpu_count() or 1,
        help="by default, one for each core",
    )
    add("--out", type=Path, default=Path("results"), help="by default, ./results")
    add("--resume", action="store_true", help="reuse the runs already in --out")
    return parser


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    given = parser.parse_args(arguments)
    if unknown := set(given.benchmarks) - set(_BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(_BENCHMARKS)}")
    try:
        from ax_convex.benchmark import clients, coverage, harness, paper, speed, suite
    except ModuleNotFoundError as error:
        parser.error(f'{error.name} is missing. In a clone, run: pip install ".[benchmark]"')
    for path in given.data:
        try:
            paper.source_curve(str(path), given.shape)
        except (OSError, ValueError) as error:
            parser.error(f"cannot use {path}: {error}")
    given.out.mkdir(parents=True, exist_ok=True)
    settings = harness.Harness(given.out, given.workers, given.quick, given.resume)
    chosen = given.benchmarks or list(_BENCHMARKS)
    if "paper" in chosen:
        paper.run_rates(settings, "hinge", "convex", given.seeds)
        for path in given.data:
            paper.run_rates(settings, str(path), given.shape, given.seeds)
    if "suite" in chosen:
        suite.run_suite(settings, given.curves, given.seeds)
    if "client" in chosen:
        clients.run_clients(settings, given.seeds)
    if "coverage" in chosen:
        coverage.run_coverage(settings, given.seeds)
    if "speed" in chosen:
        speed.run_speed(settings)


if __name__ == "__main__":
    main()
