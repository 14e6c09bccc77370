"""Which kind of trial the arguments of `scenarios.hybrid` ask for."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from ecborrow._data.options.specification import family_name
from ecborrow._simulation.built_in.base import BuiltInTrial
from ecborrow._simulation.built_in.dropout import VisitTrial
from ecborrow._simulation.built_in.exposure import ExposedTrial
from ecborrow._simulation.built_in.hybrid import AllocatedTrial, HybridTrial
from ecborrow._simulation.built_in.sources import SeveralSources, listed_sources
from ecborrow._simulation.built_in.survival import SurvivalTrial
from ecborrow.errors import EcborrowError


def hybrid_trial(arguments: Mapping[str, Any]) -> BuiltInTrial:
    first, *others = sources = listed_sources(arguments)
    trial = _with_one_source({**arguments, **first._asdict()})
    return SeveralSources.of(trial, sources) if others else trial


def _with_one_source(arguments: Mapping[str, Any]) -> AllocatedTrial:
    """A kind takes the arguments that are its fields, and refuses the others."""
    given = dict(arguments)
    kind: type[AllocatedTrial]
    if isinstance(given["family"], str) and given["family"] == "survival":
        kind, given["family"] = SurvivalTrial, None
    else:
        given["family"] = family_name("family", given["family"])
        kind = HybridTrial if given["exposure"] is None else ExposedTrial
        kind = kind if given["visits"] is None else VisitTrial

    required = {field.name: field.default is MISSING for field in fields(kind)}
    for name, value in given.items():
        if value is not None and name not in required:
            raise EcborrowError(
                f"{name}= has no meaning for {kind.described}. Remove it, or see "
                "help(ecborrow.scenarios.hybrid) for the outcomes that take it."
            )
    if given["effect"] is not None and given["hazard_ratio"] is not None:
        raise EcborrowError("Give effect= or hazard_ratio=, not both.")
    return kind(**{k: v for k, v in given.items() if v is not None or required.get(k)})
