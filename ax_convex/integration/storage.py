"""Teaches Ax's JSON and SQL storage our node and our criterion."""

from __future__ import annotations

from typing import Any

from ax.storage.json_store.encoders import transition_criterion_to_dict
from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from ax_convex.experiment.saved_options import load_options, save_options, saved_sums
from ax_convex.integration.node import ConvexNode
from ax_convex.integration.registry import ConvexGenerators
from ax_convex.integration.stopping import ToleranceCriterion


def _encode_node(node: ConvexNode) -> dict[str, Any]:
    return {
        "__type": "ConvexNode",
        "name": node.name,
        "options": save_options(node._options, node._summed_constraints),
        "transition_criteria": list(node.transition_criteria),
        "pausing_criteria": list(node.pausing_criteria),
        "previous_node_name": node._previous_node_name,
    }


def _decode_node(
    options: dict[str, Any], previous_node_name: str | None = None, **rest: Any
) -> ConvexNode:
    node = ConvexNode(**load_options(options), **rest)
    node._previous_node_name, node._cache.sums = previous_node_name, saved_sums(options)
    return node


def register() -> None:
    CORE_ENCODER_REGISTRY.update(
        {ConvexNode: _encode_node, ToleranceCriterion: transition_criterion_to_dict}
    )
    CORE_DECODER_REGISTRY.update(
        ConvexNode=_decode_node,
        ToleranceCriterion=ToleranceCriterion,
        ConvexGenerators=ConvexGenerators,
    )
