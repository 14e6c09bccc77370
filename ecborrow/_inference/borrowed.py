"""How much was taken from the external rows: by row, by estimand, and in all."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimators import AUGMENTED, SHRINKAGE, TRIAL_ONLY, kish_size
from ecborrow._core.glm.families import BINOMIAL
from ecborrow._core.places import CONTROL
from ecborrow._core.sample import Sample
from ecborrow._core.sources.base import no_external_rows
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._core.sources.published import PublishedStudies
from ecborrow._data.indexes import estimand_index
from ecborrow._data.study import Study
from ecborrow._inference.intervals.statistics import normal_pvalue
from ecborrow._inference.sources import weighted_sources


class Borrowed(NamedTuple):
    external_share: float = 0.0
    effective_size: float = 0.0
    equivalent_controls: float = 0.0


def amount_borrowed(analysis: Analysis) -> Borrowed:
    analysis = analysis.with_means
    if not analysis.borrows(CONTROL_MEAN) or not analysis.models.can_borrow:
        return Borrowed()
    places, cov_type = analysis.sample.places, analysis.options.cov_type
    if studies := analysis.models.published:
        own_error = analysis.estimates[AUGMENTED][CONTROL_MEAN][1][-1]
        share = own_error / studies.spread
        size = patients_worth(analysis.sample, studies)
    else:
        external = _external_shares(analysis)
        share, size = external.sum(), kish_size(external)
    alone, shrunk = (
        analysis.estimates[name].select([CONTROL_MEAN]).std_err(cov_type).item()
        for name in (TRIAL_ONLY, SHRINKAGE)
    )
    gain = (alone / shrunk) ** 2 - 1 if shrunk else 0.0
    return Borrowed(
        float(share), size, max(0.0, int(places.in_arm(CONTROL).sum()) * gain)
    )


def patients_worth(sample: Sample, studies: PublishedStudies) -> float:
    """As many controls would give their own mean as precisely as the forecast does."""
    variance = sample.value.values[sample.places.untreated].var(ddof=1)
    if sample.family is BINOMIAL:  # a few controls may have no events
        variance = studies.forecast * (1 - studies.forecast)
    return float(variance / studies.std_err**2)


def _external_shares(analysis: Analysis) -> Floats:
    """Each external row's part of the augmented control weight."""
    sources, joint = analysis.models.weighted_sources, analysis.source_weights
    weights = joint[CONTROL_MEAN].optimal if joint else np.ones(len(sources))
    shares = [np.zeros(0)]
    for weight, source in zip(weights, sources, strict=True):
        assert source.rho is not None
        rho = source.rho.probability.values
        shares.append(weight * (rho[source.sample.places.external] / (rho.sum() or 1)))
    return np.concatenate(shares)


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
    if sample.published:
        raise no_external_rows("weight for each row", sample)
    places = sample.places
    unfitted = np.full(len(places), np.nan if places.external.any() else 1.0)
    columns = {"k": unfitted, "rho": np.where(places.untreated, unfitted, np.nan)}
    for label, _, source in weighted_sources(study, analysis):
        if source.rows is None:
            columns |= _probabilities(source)
            continue
        for shift, values in _probabilities(source).items():
            columns[f"{shift}[{label}]"] = whole = np.full(len(places), np.nan)
            whole[source.rows] = values
            is_its_own = places.external & ~np.isnan(whole)
            columns[shift] = np.where(is_its_own, whole, columns[shift])
    if sample.score is not None:
        columns["score"] = sample.score.values
    return pd.DataFrame(columns, study.index.copy(), copy=True)


def _probabilities(source: ExternalPatients) -> dict[str, Floats]:
    rho = source.rho.probability.values if source.rho else np.nan
    return {
        "k": source.k.probability.values,
        "rho": np.where(source.sample.places.untreated, rho, np.nan),
    }
