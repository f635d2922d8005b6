"""The benchmarks' command line."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

_BENCHMARKS = {
    "corpus": "the fit on real curves from many fields, against a GP; needs --corpus",
    "families": "groups of real curves, against a multi-task GP; needs --corpus",
    "priors": "fit the priors, and check them by leaving fields out; needs --corpus",
    "paper": "the paper's experiment on the hinge, and on each --data file",
    "suite": "sup error against every rival",
    "audit": "how often the credible intervals hold, whatever features meet",
    "race": "goal='optimum' against Ax's default; on real sweeps too with --sweeps",
    "thresholds": "goal='crossing' on S-curves, and on simulated observers against QUEST+",
    "crossing": "goal='crossing' against its rivals",
    "constraints": "outcome constraints and two objectives, against Ax's default",
    "groups": "coverage, design and time on simulated groups",
    "batches": "the optimum's interval, with batches that drift",
    "potency": "the ED50 and the other answers of a dose response, against a logistic fit",
    "forecasts": "past the bounds; needs --learning-curves or --scaling-laws",
    "lcdb": "write the real learning curves to --out; needs --lcdb",
    "alarms": "false and missed warnings",
    "coverage": "how often the certified band ever misses",
    "bounds": "the size of the certified bound, and the trials that it takes",
    "speed": "time and memory",
}
_NEEDS = {
    "corpus": ["corpus"],
    "priors": ["corpus"],
    "families": ["corpus"],
    "forecasts": ["learning_curves", "scaling_laws"],
    "lcdb": ["lcdb"],
}


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m ax_convex.benchmark",
        description="Measure ax_convex on simulated and real data. Plots go to --out.",
        epilog="benchmarks:\n"
        + "\n".join(f"  {name:13}{what}" for name, what in _BENCHMARKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("benchmarks", nargs="*", metavar="BENCHMARK", help="which to run; by default, all")
    add("--quick", action="store_true", help="small budgets and few seeds")
    add("--seeds", type=_positive, help="runs for each case")
    add(
        "--curves",
        choices=["named", "development", "held-out"],
        help="by default, the named curves for suite and bounds, and otherwise the held-out",
    )
    add(
        "--data", type=Path, nargs="+", default=[], metavar="CSV", help="files with columns x and y"
    )
    add("--corpus", type=Path, metavar="FOLDER", help="with index.csv and a file for each field")
    add("--learning-curves", type=Path, metavar="CSV", help="with columns curve, x and y")
    add("--scaling-laws", type=Path, metavar="CSV", help="with columns domain, curve, x, y, train")
    add("--lcdb", type=Path, metavar="ARCHIVE", help="from: pip download --no-deps lcdb==0.1.0")
    add("--sweeps", type=Path, metavar="FOLDER", help="with index.csv and a file for each field")
    add("--shape", choices=["convex", "concave"], default="convex", help="of the --data files")
    add(
        "--workers",
        type=_positive,
        default=os.cpu_count() or 1,
        help="by default, one for each core",
    )
    add("--out", type=Path, default=Path("results"), help="by default, ./results")
    add("--resume", action="store_true", help="reuse the runs that this code left in --out")
    return parser


def main(arguments: list[str] | None = None) -> None:
    parser = _parser()
    given = parser.parse_args(arguments)
    if unknown := set(given.benchmarks) - set(_BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(_BENCHMARKS)}")
    lacking = [name for name, flags in _NEEDS.items() if not any(map(vars(given).get, flags))]
    for name in set(lacking) & set(given.benchmarks):
        flags = " or ".join(f"--{flag.replace('_', '-')}" for flag in _NEEDS[name])
        parser.error(f"{name} needs a file: pass {flags}")
    try:
        from ax_convex.benchmark import commands
    except ModuleNotFoundError as error:
        parser.error(f'{error.name} is missing. In a clone, run: pip install ".[benchmark]"')
    if problem := commands.unusable_file(given):
        parser.exit(2, f"{parser.prog}: error: {problem}\n")
    commands.run(given.benchmarks or [name for name in _BENCHMARKS if name not in lacking], given)


if __name__ == "__main__":
    main()
