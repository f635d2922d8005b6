"""The curve as an Ax ``Generator``. Ax's sensitivity analysis needs a ``BoTorchGenerator``."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from botorch.models.model import Model, ModelList

from ax_convex.data.inputs import Floats
from ax_convex.data.options import Options
from ax_convex.experiment.snapshot import Snapshot
from ax_convex.experiment.tracker import Tracker
from ax_convex.integration.grouped_model import GroupedModel
from ax_convex.integration.model import ConvexModel


class _ConvexSurrogate(Surrogate):
    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__()
        self.snapshot = snapshot
        self._outcomes = [each.problem.signature for each in (snapshot, *snapshot.others)]

    @cached_property
    def model(self) -> Model:
        lead, others = self.snapshot, self.snapshot.others
        models: list[Model]
        if lead.groups:
            families = [lead.curves, *(other.unannounced for other in others)]
            models = [GroupedModel(list(curves.values())) for curves in families]
        else:
            curves = [lead.curve, *(other.unannounced[None] for other in others)]
            models = [ConvexModel(curve) for curve in curves]
        return ModelList(*models) if others else models[0]


class ConvexGenerator(BoTorchGenerator):
    """Holds the options, and the fitted curve where Ax looks for a BoTorch model."""

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        super().__init__(refit_on_cv=True)
        self.options = Options.parse(options or {})
        self.tracker = Tracker()

    def adopt(self, snapshot: Snapshot) -> None:
        problem = snapshot.problem
        # NumPy floats keep Ax from making single-precision bounds of these.
        bounds = np.float64(problem.domain.lower), np.float64(problem.domain.upper)
        self._surrogate = _ConvexSurrogate(snapshot)
        digest = SearchSpaceDigest([problem.parameter], [bounds])
        if problem.grouped:
            indices = list(range(len(problem.labels)))
            digest = SearchSpaceDigest(
                problem.inputs,
                [(np.float64(0), np.float64(1)), (0, indices[-1])],
                categorical_features=[1],
                discrete_choices={1: indices},
            )
        self._surrogate._last_search_space_digest = digest

    def feature_importances(self) -> Floats:
        model = self.surrogate.model
        models = model.models if isinstance(model, ModelList) else [model]
        return np.array([[m.importances if isinstance(m, GroupedModel) else [1.0]] for m in models])
