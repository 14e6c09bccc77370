"""Estimates with their intervals, as labelled tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimate import Estimate
from ecborrow._core.estimators import ESTIMATORS, MAIN_ESTIMATORS
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.indexes import estimator_index
from ecborrow._inference.intervals.rules import infer, wald_intervals
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError


def estimate_table(
    analysis: Analysis, hypothesis: Hypothesis, others: Mapping[str, Estimate] = {}
) -> pd.DataFrame:
    """One row for each estimator and estimand."""
    rules = [infer(analysis, hypothesis, name) for name in analysis.estimates]
    rules += [
        wald_intervals(one, analysis.options, hypothesis) for one in others.values()
    ]
    parts = [rule.columns() for rule in rules]
    columns = {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}
    index = estimator_index([*analysis.estimates, *others], analysis.shrunk.estimands)
    return pd.DataFrame(columns, index)


def effect_tables(
    analysis: Analysis,
    hypothesis: Hypothesis,
    comparators: bool = True,
    weight: float | None = None,
) -> dict[Estimand, pd.DataFrame]:
    """For each effect, a row for each estimator; NaN for one that does not exist."""
    if weight is not None and not (is_number(weight) and 0 <= weight <= 1):
        raise EcborrowError(
            "weight is the external rows' share of the control mean, so it must lie "
            f"from 0 to 1, not {weight!r}."
        )
    if weight is not None and analysis.sample.is_past_until:
        raise EcborrowError(
            "weight is for ec_ipw and ec_aipw, which need the external outcomes at the "
            "analysed time. With borrow_until they do not exist, so remove weight."
        )
    if weight is not None and analysis.sample.published:
        raise EcborrowError(
            "weight is for ec_ipw and ec_aipw, which need external patients' rows. "
            "With published studies they do not exist, so remove weight."
        )
    comparators = comparators and not analysis.sample.published
    others = analysis.comparators(weight) if comparators else {}
    table = estimate_table(analysis, hypothesis, others)
    order = [*ESTIMATORS] if comparators else MAIN_ESTIMATORS
    effects = analysis.sample.effects
    return {e: table.xs(e.label, level="estimand").reindex(order) for e in effects}
