"""The looks before this one, from their results or JSON files, checked in order."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ecborrow._api.results import Results
from ecborrow._core.options import FitOptions
from ecborrow._data.options import plan_file
from ecborrow._data.options.specification import Specification
from ecborrow._inference.looks import Look
from ecborrow._shared.checks import check_count
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import EcborrowError


def earlier_looks(
    spec: Specification, options: FitOptions, look: int | None, earlier: Any
) -> list[Look]:
    """Empty for the first look, and for a fit that has no looks."""
    is_one = isinstance(earlier, Results | str | os.PathLike)
    if not (is_one or earlier is None or isinstance(earlier, list | tuple)):
        raise EcborrowError(
            f"earlier must be a list of results or JSON files, not a "
            f"{type(earlier).__name__}."
        )
    given = [earlier] if is_one else list(earlier or ())
    if (schedule := options.looks) is None:
        if look is not None or given:
            raise EcborrowError(
                "look and earlier have no meaning without looks. Plan the looks, as in "
                "looks=Looks([0.5, 1], size=200), or remove them."
            )
        return []
    if look is None:
        raise EcborrowError(
            "This analysis has interim looks, so say which this is with look= (on the "
            "command line, --look), counting from 1."
        )
    check_count("look", look, 1)
    if look > len(schedule.fractions):
        raise EcborrowError(
            f"There is no look {look}: the plan has {len(schedule.fractions)}, and the "
            "last one spends all of the type I error."
        )
    if len(given) != look - 1:
        raise EcborrowError(
            f"Look {look} needs the results of {counted(look - 1, 'earlier look')}, "
            f"and got {len(given)}. Give each one's Results or JSON file, in order, "
            "with earlier= (on the command line, --earlier)."
        )
    looks: list[Look] = []
    for number, result in enumerate(given, 1):
        plan, history = _read(result)
        _require_same_plan(plan, plan_file.as_document(spec, options), number)
        if len(history) != number:
            raise EcborrowError(
                f"Earlier result {number} is that of look {len(history)}. Give each "
                "earlier look once, from the first to the latest."
            )
        if list(map(_identity, history[:-1])) != list(map(_identity, looks)):
            raise EcborrowError(
                f"Look {number} was fitted after other earlier results than these. "
                "Give the results that were really used, as a look cannot be redone."
            )
        looks = history
    if looks and looks[-1].fraction >= 1:
        raise EcborrowError(
            f"Look {len(looks)} reached the planned size of {schedule.size:,}, so it "
            "was the last, and spent all of the type I error. Report that look."
        )
    return looks


def _identity(look: Look) -> tuple[int, float]:
    return look.count, look.estimate


def _read(result: Any) -> tuple[dict[str, Any], list[Look]]:
    if isinstance(result, Results):
        plan = plan_file.as_document(result._study.spec, result._analysis.options)
        return plan, list(result._looks)
    try:
        document = json.loads(Path(result).expanduser().read_bytes())
        plan = dict(document["plan"])
        return plan, [_stored(row) for row in document.get("looks") or ()]
    except OSError as error:
        problem = f"{error.strerror}. Check the path"
    except (ValueError, TypeError, KeyError, RecursionError):
        problem = "it is not a result that to_json() or --json wrote. Give that file"
    raise EcborrowError(
        f"Cannot read the earlier look '{str(result)[:200]}': {problem}."
    )


def _stored(row: dict[str, Any]) -> Look:
    numbers: dict[str, Any] = {
        name: np.nan if row[name] is None else float(row[name])
        for name in Look._fields
        if name != "decision"
    }
    numbers |= {"count": int(row["count"]), "decision": row["decision"]}
    return Look(**numbers)


def _require_same_plan(
    stored: dict[str, Any], plan: dict[str, Any], number: int
) -> None:
    if keys := plan_file.differences(stored, plan):
        raise EcborrowError(
            f"Earlier result {number} is from another plan, which differs in "
            f"{listing(keys)}. Every look must follow the plan that was fixed before "
            "the first."
        )
