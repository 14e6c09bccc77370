"""The whole analysis again at each visit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.indexes import stacked_tables
from ecborrow._data.options.known import Known, stated
from ecborrow._data.study import Study
from ecborrow._inference.refits import refit
from ecborrow._inference.tables import estimate_table
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError, FitError


@dataclass(frozen=True)
class Course:
    """`table` has the estimates by visit, and `observed` each group's patients.

    Visit number `at` is the one analysed. `problems` explain the visits that have no
    estimate, or that could not borrow.
    """

    outcome: str
    table: pd.DataFrame
    observed: pd.DataFrame
    at: int
    borrows: bool
    problems: list[str]


def visit_course(study: Study, analysis: Analysis, hypothesis: Hypothesis) -> Course:
    left, endpoints = study.formulas.left, study.sample.endpoint.at_each_visit()
    if not endpoints:
        raise EcborrowError(
            f"The outcome '{left.text}' has no visits. List them on the left side, as "
            "in cbind(v1, v2, v3), or name the visit column of long data with visit=."
        )
    analysed, main = left.visit_at(study.spec.at), estimate_table(analysis, hypothesis)
    tables: dict[Hashable, pd.DataFrame] = {}
    counts, problems, borrows = {}, [], False
    for at, (visit, endpoint) in enumerate(
        zip(left.visit_keys, endpoints, strict=True)
    ):
        assert endpoint.imputed is not None
        seen = ~endpoint.imputed
        if not (seen & study.sample.places.trial).any():
            continue  # such as a baseline visit, which has no change from baseline
        fit, problem = (analysis, "") if at == analysed else _at(study, analysis, at)
        if problem:
            what = "nothing is borrowed" if fit else "there is no estimate"
            problems.append(f"At '{endpoint.words.value_name}' {what}. {problem}")
        tables[visit] = estimate_table(fit, hypothesis) if fit else main * np.nan
        counts[visit] = {
            g.key: endpoint.counts(g.rows)["observed"] for g in study.groups
        }
        borrows |= fit is not None and any(map(fit.borrows, fit.borrowing))
    return Course(
        left.text if left.visits else "outcome",
        stacked_tables("visit", tables),
        pd.DataFrame(counts),
        [*tables].index(left.visit_keys[analysed]),
        borrows,
        problems,
    )


def _at(study: Study, analysis: Analysis, at: int) -> tuple[Analysis | None, str]:
    """With the external rows if they can serve, else without them, and why."""

    def change(endpoint: Endpoint) -> Endpoint:
        return endpoint.at_each_visit()[at]

    known = study.formulas.shifts.get("concept_shift")
    until = analysis.sample.endpoint.until
    is_described = until is not None and at >= until
    if analysis.sample.published:
        problem = "The published studies describe the analysed visit alone."
    elif isinstance(known, Known) and not (is_number(stated(known)[1]) or is_described):
        visit = "analysed" if until is None else "last borrowed"
        problem = f"The known concept shift describes the {visit} visit alone."
    else:
        try:
            return refit(analysis, change), ""
        except FitError as error:
            problem = str(error)
    sample = analysis.sample
    alone = replace(sample, endpoint=change(sample.endpoint)).trial_alone()
    try:
        return analyse(alone, analysis.options), problem
    except FitError as error:
        return None, str(error)
