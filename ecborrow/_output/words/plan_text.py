"""A plan as a report prints it."""

import re

from ecborrow._core.endpoints.survival.measures import HAZARD, MEASURES
from ecborrow._core.options import FitOptions
from ecborrow._data.options import plan_file
from ecborrow._data.options.specification import Specification

_ARRAY = re.compile(r"\[\n((?:    .*,\n)+)\]")
_LONGEST_LINE = 60


def plan_text(
    spec: Specification, options: FitOptions, *, borrows: bool, has_validation: bool
) -> str:
    """Its file, less the defaults that mean nothing, with the same fingerprint."""
    import tomli_w

    idle = {
        "family": spec.target.measure in MEASURES,
        "contrast": spec.target.measure == HAZARD,
        "missing": True,
        "recalibrate": not has_validation,
        **dict.fromkeys(("baseline", "rule", "effect"), not borrows),
    }
    declared = Specification.declared() | FitOptions.declared()
    document = plan_file.as_document(spec, options)
    for key, is_idle in idle.items():
        if is_idle and document[key] == declared[key].default:
            del document[key]
    return _ARRAY.sub(_on_one_line, tomli_w.dumps(document))


def _on_one_line(array: re.Match[str]) -> str:
    items = " ".join(line.strip() for line in array[1].split("\n")[:-1])
    return f"[{items.removesuffix(',')}]" if len(items) <= _LONGEST_LINE else array[0]
