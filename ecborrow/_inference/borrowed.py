"""How much was taken from the external rows: by row, by estimand, and in all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY, kish_size
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.places import CONTROL
from ecborrow._inference.intervals import infer, normal_pvalue
from ecborrow._inference.tables import estimand_index


class Borrowed(NamedTuple):
    external_share: float = 0.0
    effective_size: float = 0.0
    equivalent_controls: float = 0.0


def amount_borrowed(analysis: Analysis) -> Borrowed:
    analysis = analysis.with_means
    if analysis.models.rho is None or not analysis.borrows(CONTROL_MEAN):
        return Borrowed()
    places, rho = analysis.sample.places, analysis.models.rho.probability.values
    external = rho[places.external]
    alone, shrunk = (
        infer(analysis, Hypothesis(), name, CONTROL_MEAN).std_err.item()
        for name in (TRIAL_ONLY, SHRINKAGE)
    )
    gain = (alone / shrunk) ** 2 - 1 if shrunk else 0.0
    return Borrowed(
        float(external.sum() / (rho.sum() or 1)),
        kish_size(external),
        max(0.0, int(places.in_arm(CONTROL).sum()) * gain),
    )


def shrinkage_table(analysis: Analysis) -> pd.DataFrame:
    shrunk, base = (
        analysis.estimates[name].std_err(analysis.options.cov_type)
        for name in (SHRINKAGE, analysis.baseline)
    )
    steps = analysis.borrowing
    table = pd.DataFrame(steps.values(), estimand_index(steps))
    table = table[["difference", "drift_z", "optimal_weight", "guard", "weight"]].copy()
    table.iloc[[not analysis.has_own_weight(e) for e in steps], 2:] = np.nan
    table.insert(2, "drift_pvalue", normal_pvalue(table["drift_z"]))
    ratio = np.divide(shrunk, base, out=np.ones_like(base), where=base > 0)
    return table.assign(variance_ratio=ratio**2)


def weight_table(analysis: Analysis, index: pd.Index) -> pd.DataFrame:
    k, rho = (
        np.ones(len(index)) if shift is None else shift.probability.values
        for shift in (analysis.models.k, analysis.models.rho)
    )
    rho = np.where(analysis.sample.places.untreated, rho, np.nan)
    return pd.DataFrame({"k": k, "rho": rho}, index.copy(), copy=True)
