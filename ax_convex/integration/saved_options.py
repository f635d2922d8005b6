"""The options as they are saved, with a format version.

Every option is written out, so a later change of default cannot alter a saved
experiment. A new format raises the version and adds its migration to ``load_options``.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ax.exceptions.storage import JSONDecodeError

from ax_convex.data.options import Options

FORMAT_VERSION = 1
METADATA_KEY = "ax_convex"
"""Where each of our generator runs keeps the options, for those who hold only the experiment."""


def save_options(options: Options) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, **asdict(options)}


def load_options(saved: dict[str, Any]) -> dict[str, Any]:
    """The keyword options for a saved record."""
    options = dict(saved)
    if (version := options.pop("format_version", None)) != FORMAT_VERSION:
        raise JSONDecodeError(
            f"This experiment's ax_convex options have format version {version!r}, and this "
            f"release reads version {FORMAT_VERSION}. Upgrade ax_convex to open it."
        )
    return options
