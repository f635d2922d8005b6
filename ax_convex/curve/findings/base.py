"""One thing that is wrong with a curve, or worth knowing about it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

ON_THE_CERTIFICATE = ("not_certified", "bound_not_useful")
"""The findings that cards and notebooks leave out, unless the certificate is the aim."""


@dataclass(frozen=True)
class Finding:
    """An entry of ``Curve.findings``.

    Attributes:
        name: Stable, for programs to test. ``docs/findings.md`` lists the names.
        severity: An ``"error"`` or a ``"warning"`` is also given as a ``ConvexWarning``. A
            ``"caution"`` or an ``"info"`` is not.
        message: The cause, where it is, and the remedy.
    """

    name: str
    severity: Literal["error", "warning", "caution", "info"]
    message: str
