"""The options as they are saved, with a format version, and where an experiment keeps them.

Every option is written out, so a later change of default cannot alter a saved
experiment. A new format raises the version and adds its migration to ``_MIGRATIONS``.
"""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

from ax.core.experiment import Experiment
from ax.exceptions.storage import JSONDecodeError

from ax_convex.data.options import Options

FORMAT_VERSION = 2
METADATA_KEY = "ax_convex"
"""Where an experiment's properties, and each of our generator runs, keep the options."""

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
}


def plain_options(options: Options) -> dict[str, Any]:
    """The options as strict JSON gives them back, so that a load compares equal."""
    return dict(json.loads(json.dumps(asdict(options), allow_nan=False)))


def save_options(options: Options) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **plain_options(options)}


def load_options(saved: dict[str, Any]) -> dict[str, Any]:
    """The keyword options for a saved record."""
    options = dict(saved)
    version = options.pop("format_version", None)
    if version not in (*_MIGRATIONS, FORMAT_VERSION):
        raise JSONDecodeError(
            f"This experiment's ax_convex options have format version {version!r}, and this "
            f"release reads versions up to {FORMAT_VERSION}. Upgrade ax_convex to open it."
        )
    for older in range(version, FORMAT_VERSION):
        options.update(_MIGRATIONS[older])
    return options


def record_options(experiment: Experiment, options: Options) -> None:
    """Keep the options in the experiment's properties, which every kind of load restores.

    Ax does not save those with a trial, so a change is written to the database at once.
    """
    saved = save_options(options)
    if experiment._properties.get(METADATA_KEY) == saved:
        return
    experiment._properties[METADATA_KEY] = saved
    if experiment.db_id is not None:
        from ax.storage.sqa_store import db, save  # they need the `sql` extra

        if db.SESSION_FACTORY is not None:
            save.update_properties_on_experiment(experiment)


def recorded_options(experiment: Experiment) -> dict[str, Any] | None:
    """The options under which the study last ran, if the experiment holds them."""
    if saved := experiment._properties.get(METADATA_KEY):
        return load_options(saved)
    for trial in reversed(experiment.trials.values()):
        for run in trial.generator_runs:
            if saved := (run.gen_metadata or {}).get(METADATA_KEY):
                return load_options(saved)
    return None
