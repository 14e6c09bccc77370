"""How much was taken from the external rows: by row, by estimand, and in all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY, kish_size
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.places import CONTROL, EXTERNAL
from ecborrow._data.study import Study
from ecborrow._inference.intervals import infer, normal_pvalue
from ecborrow._inference.tables import estimand_index


class Borrowed(NamedTuple):
    external_share: float = 0.0
    effective_size: float = 0.0
    equivalent_controls: float = 0.0


def amount_borrowed(analysis: Analysis) -> Borrowed:
    analysis = analysis.with_means
    if not analysis.borrows(CONTROL_MEAN) or not analysis.models.can_borrow:
        return Borrowed()
    places, external = analysis.sample.places, _external_shares(analysis)
    alone, shrunk = (
        infer(analysis, Hypothesis(), name, CONTROL_MEAN).std_err.item()
        for name in (TRIAL_ONLY, SHRINKAGE)
    )
    gain = (alone / shrunk) ** 2 - 1 if shrunk else 0.0
    return Borrowed(
        float(external.sum()),
        kish_size(external),
        max(0.0, int(places.in_arm(CONTROL).sum()) * gain),
    )


def _external_shares(analysis: Analysis) -> Floats:
    """Each external row's part of the augmented control weight."""
    if analysis.by_source:
        weights = analysis.source_weights[CONTROL_MEAN].optimal
        pairs = zip(weights, analysis.by_source.values(), strict=True)
        return np.concatenate([w * _external_shares(fit) for w, fit in pairs])
    assert analysis.models.rho is not None
    rho = analysis.models.rho.probability.values
    return rho[analysis.sample.places.external] / (rho.sum() or 1)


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


def weight_table(study: Study, analysis: Analysis) -> pd.DataFrame:
    sample = analysis.sample
    columns = _probabilities(analysis)
    for code, fit in analysis.by_source.items():
        rows, name = (
            sample.rows_with(code),
            study.labels.external_sources[code - EXTERNAL],
        )
        for shift, values in _probabilities(fit).items():
            columns[f"{shift}[{name}]"] = whole = np.full(len(study.index), np.nan)
            whole[rows] = values
            columns[shift] = np.where(
                sample.places.source == code, whole, columns[shift]
            )
    if sample.score is not None:
        columns["score"] = sample.score.values
    return pd.DataFrame(columns, study.index.copy(), copy=True)


def _probabilities(analysis: Analysis) -> dict[str, Floats]:
    places = analysis.sample.places
    unfitted = np.full(len(places), np.nan if places.external.any() else 1)
    k, rho = (
        unfitted if shift is None else shift.probability.values
        for shift in (analysis.models.k, analysis.models.rho)
    )
    return {"k": k, "rho": np.where(places.untreated, rho, np.nan)}
