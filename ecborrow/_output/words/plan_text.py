"""A plan as a report prints it."""

from ecborrow._core.endpoints.survival.follow_up import HAZARD, MEASURES
from ecborrow._core.options import FitOptions
from ecborrow._data.options import plan_file
from ecborrow._data.options.specification import Specification


def plan_text(
    spec: Specification, options: FitOptions, *, borrows: bool, has_validation: bool
) -> str:
    """Its file, less the defaults that mean nothing, with the same fingerprint."""
    import tomli_w

    idle = {
        "family": spec.target.measure in MEASURES,
        "contrast": spec.target.measure == HAZARD,
        "recalibrate": not has_validation,
        **dict.fromkeys(("baseline", "rule", "effect"), not borrows),
    }
    declared = Specification.declared() | FitOptions.declared()
    document = plan_file.as_document(spec, options)
    for key, is_idle in idle.items():
        if is_idle and document[key] == declared[key].default:
            del document[key]
    return tomli_w.dumps(document)
