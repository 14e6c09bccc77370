"""A result as strict JSON.

Users store these files: a key may be added within a format, but never renamed,
removed or given another meaning. Whatever the data's labels name is sorted, so that
the order of columns or of a factor's levels does not show.
"""

import json
from dataclasses import asdict
from math import isfinite, isnan
from typing import TYPE_CHECKING, Any

import pandas as pd

from ecborrow._core.options import WALD
from ecborrow._data.options import plan_file
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.published import Pooling
from ecborrow._output.tables.group_counts import endpoint_document
from ecborrow._output.tables.row_counts import row_counts
from ecborrow._version import versions

if TYPE_CHECKING:
    from ecborrow._inference.by_visit import Course

FORMAT = 1


def to_json(findings: Findings) -> str:
    return json.dumps(_strict(_document(findings)), indent=2, allow_nan=False)


def _document(findings: Findings) -> dict[str, Any]:
    study, analysis, balance = findings.study, findings.analysis, findings.balance
    effects = dict(sorted((e.label, one) for e, one in findings.effects.items()))
    arms = (*study.labels.treated, study.labels.control)
    return {
        "format": FORMAT,
        "alpha": float(findings.hypothesis.alpha),
        "null": float(findings.hypothesis.null),
        "alternative": findings.hypothesis.alternative,
        "max_inflation": (cap := analysis.options.max_inflation) and float(cap),
        "interval": analysis.options.interval or WALD,
        "looks": [look._asdict() for look in findings.looks] or None,
        "endpoint": endpoint_document(study),
        "contrast": analysis.contrast.name,
        "baseline": analysis.baseline,
        "arms": dict(sorted(zip(map(str, study.sample.arm_codes), arms, strict=True))),
        "rows": row_counts(study, study.patients),
        "validation_rows": study.validation and row_counts(study, study.validation),
        "estimates": {
            name: _by_label(findings.estimates.loc[name]) for name in analysis.estimates
        },
        "whole_trial": (whole := findings.whole_trial)
        and {
            "horizon": whole.horizon,
            "events": whole.events,
            "events_lost": whole.events_lost,
            "estimates": _by_label(whole.estimates),
        },
        "shrinkage": _by_label(findings.shrinkage),
        "sources": _records(findings.sources),
        "score": None if findings.score is None else _by_label(findings.score),
        "published": findings.published and _pooling(findings.published),
        "borrowed": findings.borrowed._asdict(),
        "worst_case": _by_label(findings.worst_case()),
        "tipping_point": {name: e.tipping_point for name, e in effects.items()},
        "tipping_drift": {name: e.tipping_drift for name, e in effects.items()},
        "tipping_delta": {name: e.tipping_delta for name, e in effects.items()},
        "by_visit": findings.course and _by_visit(findings.course),
        "conclusions_differ": {name: e.differs for name, e in effects.items()},
        "score_interval_differs": {
            name: e.score_disagrees is not None for name, e in effects.items()
        },
        "randomization_test": {
            str(effect): asdict(findings.exact_tests[effect])
            for effect in sorted(findings.exact_tests, key=str)
        }
        or None,
        "sensitivity": {name: _records(e.sensitivity) for name, e in effects.items()},
        "balance": _records(balance),
        "compare": dict(
            sorted(
                (e.label, table.to_dict("index"))
                for e, table in findings.comparisons.items()
            )
        ),
        "warnings": findings.warnings,
        "notes": [*findings.warnings, *findings.remarks],
        "plan": plan_file.as_document(study.spec, analysis.options),
        "fingerprint": plan_file.fingerprint(study.spec, analysis.options),
        "versions": versions(study.spec.learner),
    }


def _pooling(pooling: Pooling) -> dict[str, Any]:
    """The studies are in the plan's own order."""
    shown = ("forecast", "std_err", "heterogeneity", "patients_worth", "slopes")
    studies = {"studies": pooling.studies.reset_index().to_dict("records")}
    return studies | {name: getattr(pooling, name) for name in shown}


def _by_visit(course: "Course") -> list[dict[str, Any]]:
    """In the visits' own order."""
    return [
        {
            "visit": visit,
            "observed": dict(sorted(observed.items())),
            "estimates": {
                name: _by_label(course.table.loc[visit, name])
                for name in course.table.index.unique("estimator")
            },
        }
        for visit, observed in course.observed.to_dict().items()
    ]


def _by_label(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    return dict(sorted(table.to_dict("index").items()))


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    if table is None:
        return None
    return table.sort_index().reset_index().to_dict("records")


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null, and "inf" or "-inf"."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        if isfinite(value):
            return float(value) + 0.0  # never −0.0
        return None if isnan(value) else str(float(value))
    return value
