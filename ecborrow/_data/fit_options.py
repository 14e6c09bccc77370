"""The options of a fit, checked against the model that they are for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ecborrow._core.options import FitOptions
from ecborrow._data.specification import Specification
from ecborrow.errors import EcborrowError


def fit_options(spec: Specification, arguments: Mapping[str, Any]) -> FitOptions:
    """From the `locals()` of a public call."""
    options = FitOptions.from_arguments(arguments)
    if spec.score is not None and options.augment == "both":
        raise EcborrowError(
            "A score is in no shift model, so only the control arm can be augmented. "
            "Remove augment='both'."
        )
    if spec.sources == "separate" and options.rule == "paper":
        raise EcborrowError(
            "sources='separate' needs rule='standardized': the paper has no guard for "
            "several sources. Remove rule='paper'."
        )
    if options.augment == "both" or spec.score is not None:  # the default, spelled out
        options = replace(options, augment=None)
    for name in ("max_inflation", "augment"):
        if spec.source is False and getattr(options, name) is not None:
            raise EcborrowError(
                f"source=False says that there is nothing to borrow, so {name} has no "
                "meaning. Remove one of the two."
            )
    if options.effect == "by_arm" and not spec.endpoint.kind.has_arm_means:
        raise EcborrowError(
            f"measure={spec.measure!r} has no arm means to shrink, so effect='by_arm' "
            "has no meaning. Remove it."
        )
    return options
