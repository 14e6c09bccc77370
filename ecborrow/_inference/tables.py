"""The labelled tables that `Results` hands out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimators import COMPARATORS, comparators
from ecborrow._core.sample import CONTROL
from ecborrow._inference import intervals as wald
from ecborrow._inference.bias_aware import Blend, bias_aware
from ecborrow._inference.worst_case import WorstCase, worst_case
from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError


def estimands(analysis: Analysis) -> pd.Index:
    return pd.Index(analysis.estimates["shrinkage"].labels, name="estimand")


def shrinkage_table(analysis: Analysis) -> pd.DataFrame:
    shrunk, base = (
        analysis.estimates[name].std_err(analysis.options.cov_type)
        for name in ("shrinkage", analysis.baseline)
    )
    rows = []
    for label, step in analysis.borrowing.items():
        weights = (step.optimal_weight, step.guard, step.weight)
        rows.append(
            (
                step.difference,
                step.drift_z,
                wald.pvalue(step.drift_z),
                *(weights if analysis.has_own_weight(label) else (np.nan,) * 3),
            )
        )
    names = [
        "difference",
        "drift_z",
        "drift_pvalue",
        "optimal_weight",
        "guard",
        "weight",
    ]
    table = pd.DataFrame(rows, estimands(analysis), names, dtype=float)
    ratio = np.divide(shrunk, base, out=np.ones_like(base), where=base > 0)
    return table.assign(variance_ratio=ratio**2)


def interval_table(
    analysis: Analysis, alpha: float, alternative: str, max_bias: float | None
) -> pd.DataFrame:
    shrunk = analysis.estimates["shrinkage"]
    if max_bias is None:
        centre = shrunk.values
        std_err = shrunk.std_err(analysis.options.cov_type)
        reach = wald.critical_value(alpha, alternative) * std_err
    elif is_number(max_bias) and max_bias >= 0:
        centre, reach = np.transpose(
            [
                bias_aware(Blend.of(analysis, label), max_bias, alpha, alternative)
                if analysis.has_own_weight(label)
                else (np.nan, np.nan)
                for label in shrunk.labels
            ]
        )
    else:
        raise EcborrowError(
            "max_bias bounds the size of a bias, so it must be a number from 0 up, "
            f"not {max_bias!r}."
        )
    return pd.DataFrame(wald.limits(centre, reach, alternative), estimands(analysis))


def worst_case_table(
    analysis: Analysis, alpha: float, labels: Sequence[str] = ()
) -> pd.DataFrame:
    index = pd.Index(labels or estimands(analysis), name="estimand")
    rows = [
        worst_case(
            analysis.borrowing[label],
            analysis.options.rule,
            analysis.sample.n_trial,
            alpha,
        )
        if analysis.has_own_weight(label)
        else WorstCase(np.nan, np.nan, np.nan)
        for label in index
    ]
    return pd.DataFrame(rows, index)


def weight_table(analysis: Analysis, index: pd.Index) -> pd.DataFrame:
    arm, k, rho = analysis.sample.arm, analysis.models.k, analysis.models.rho
    columns = {
        "k": np.ones(len(arm)) if k is None else k.probability.values,
        "rho": np.where(
            arm > CONTROL, np.nan, 1 if rho is None else rho.probability.values
        ),
    }
    return pd.DataFrame(columns, index.copy(), copy=True)


def comparison_table(
    analysis: Analysis, effect: str, weight: float | None, alpha: float
) -> pd.DataFrame:
    """A comparator that does not exist for these data is a row of NaN."""
    if weight is not None and not (is_number(weight) and 0 <= weight <= 1):
        raise EcborrowError(
            "weight is the external rows' share of the control mean, so it must lie "
            f"from 0 to 1, not {weight!r}."
        )
    found = analysis.estimates | comparators(analysis, weight)
    table = wald.estimate_table(found, analysis.options.cov_type, alpha)
    order = pd.Index([*analysis.estimates, *COMPARATORS], name="estimator")
    return table.xs(effect, level="estimand").reindex(order)
