"""The options as they are saved, with a format version, and where trials keep them.

Every option is written out, so a later change of default cannot alter a saved
experiment. A new format raises the version and adds its migration to ``_MIGRATIONS``.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.exceptions.storage import JSONDecodeError

from ax_convex.data.options import Options

FORMAT_VERSION = 5
METADATA_KEY = "ax_convex"
"""Where a trial's metadata keep the options under which it was made."""
JOINED_KEY = "ax_convex_joined_groups"
"""Where those, and the experiment's properties, keep the labels that were added unannounced."""
_HELD_KEY, _SUMS_KEY = "held", "summed_constraints"

# For each older version, the options that the next one added, with the values that leave
# a study as it was.
_MIGRATIONS: dict[int, dict[str, Any]] = {
    1: {
        "y_range": None,
        "known_points": None,
        "goal": "curve",
        "level": None,
        "direction": None,
        "cost": None,
        "repeats": True,
    },
    2: {
        "metrics": None,
        "parameter": None,
        "fixed": None,
        "price": 0.0,
        "group": None,
        "pooled": True,
    },
    3: {},
    4: {"summary": "mean", "guess": None, "lapse": None, "start": None, "max_step": None},
}


def plain_options(options: Options) -> dict[str, Any]:
    """The options as strict JSON gives them back, so that a load compares equal."""
    return dict(json.loads(json.dumps(asdict(options), allow_nan=False)))


def save_options(options: Options, sums: Sequence[str]) -> dict[str, Any]:
    """``sums`` are the constraints on a sum of metrics, which Ax's own storage does not keep."""
    record = {"format_version": FORMAT_VERSION, **plain_options(options)}
    return {**record, _SUMS_KEY: list(sums)} if sums else record


def saved_sums(saved: Mapping[str, Any]) -> list[str]:
    return list(saved.get(_SUMS_KEY, ()))


def load_options(saved: dict[str, Any]) -> dict[str, Any]:
    """The keyword options for a saved record."""
    options = dict(saved)
    for key in (_HELD_KEY, _SUMS_KEY, JOINED_KEY):
        options.pop(key, None)
    version = options.pop("format_version", None)
    if version not in (*_MIGRATIONS, FORMAT_VERSION):
        raise JSONDecodeError(
            f"This experiment's ax_convex options have format version {version!r}, and this "
            f"release reads versions up to {FORMAT_VERSION}. Upgrade ax_convex to open it."
        )
    for older in range(version, FORMAT_VERSION):
        options.update(_MIGRATIONS[older])
    return options


def joined_groups(experiment: Experiment) -> list[Any]:
    return list(experiment._properties.get(JOINED_KEY, ()))


def as_metadata(
    options: Options, held: Mapping[str, Any], sums: Sequence[str], joined: Sequence[Any]
) -> dict[str, Any]:
    """For a trial's run metadata, or an arm's candidate metadata.

    Ax saves both with the trial, and every kind of load restores them. So we never write to a
    database ourselves.

    Args:
        held: The values at which other tunable parameters are held.
    """
    further = {_HELD_KEY: dict(held), JOINED_KEY: list(joined)}
    return {METADATA_KEY: save_options(options, sums) | {k: v for k, v in further.items() if v}}


def record_of(trial: BaseTrial) -> dict[str, Any] | None:
    """The saved options under which a trial was made, if it was made by us."""
    places: list[dict[str, Any] | None] = [trial.run_metadata]
    for run in trial.generator_runs:
        places += (run.candidate_metadata_by_arm_signature or {}).values()
        places.append(run.gen_metadata)  # formats 1 and 2
    return next((place[METADATA_KEY] for place in places if place and METADATA_KEY in place), None)


def _records(experiment: Experiment, newest_first: bool) -> Iterator[dict[str, Any]]:
    indices = sorted(experiment.trials, reverse=newest_first)
    return filter(None, (record_of(experiment.trials[index]) for index in indices))


def newest_record(experiment: Experiment) -> dict[str, Any]:
    """Empty if we made no trial."""
    return next(_records(experiment, newest_first=True), {})


def first_format(experiment: Experiment) -> int:
    """The format in which the study began."""
    oldest = next(_records(experiment, newest_first=False), {})
    return int(oldest.get("format_version", FORMAT_VERSION))


def recorded_held(experiment: Experiment, parameter: str) -> dict[str, Any]:
    """The values at which the rest were held, if the study last varied this parameter."""
    saved = newest_record(experiment)
    return dict(saved.get(_HELD_KEY, {})) if saved.get("parameter") == parameter else {}


def recorded_options(experiment: Experiment) -> dict[str, Any] | None:
    """The options under which the study last ran, if the experiment holds them."""
    saved = newest_record(experiment) or None
    if saved is None or saved.get("format_version") in (1, 2):
        saved = experiment._properties.get(METADATA_KEY, saved)  # format 2 kept the latest here
    return saved and load_options(saved)
