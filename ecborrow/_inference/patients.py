"""A row for each patient, from which a second statistician can check the fit."""

from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats
from ecborrow._core.estimands import EFFECT, Estimand
from ecborrow._core.places import Places
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.study import Study
from ecborrow._inference.borrowed import weight_table
from ecborrow._shared.labels import label


def patient_table(study: Study, analysis: Analysis) -> pd.DataFrame:
    sample, effects = analysis.sample, analysis.sample.effects
    table = _identities(study, study.patients)
    # A hazard ratio gives each of several effects its own values.
    fits = analysis.parts or {EFFECT: analysis}
    unseen = sample.places.external & sample.is_past_until
    for effect, fit in fits.items():
        table[_named("value", effect)] = np.where(
            unseen, np.nan, fit.sample.value.values
        )
        if sample.is_past_until:
            table[_named("earlier_value", effect)] = fit.sample.as_borrowed.value.values
    table["imputed"] = sample.imputed
    if study.spec.published is None:  # which weights no patient
        for name, weights in weight_table(study, analysis).items():
            table[name] = weights.to_numpy()
    for effect, fit in fits.items():
        table[_named("prediction", effect)] = np.where(
            unseen, np.nan, _predictions(fit)
        )

    if sample.validation and study.validation:
        later = _identities(study, study.validation).assign(imputed=False)
        parts = [table.assign(validation=False), later.assign(validation=True)]
        table = pd.concat(parts)
    influence = analysis.shrunk.select(effects).inflated(analysis.options.cov_type)
    if influence.shape[1] > len(table):  # the error of published studies' pooled mean
        studies = {"source": "published", "arm": study.labels.control, "imputed": False}
        table = pd.concat([table, pd.DataFrame(studies, ["published"])])
    for effect, line in zip(effects, influence, strict=True):
        table[_named("influence", effect)] = line
    return table


def _named(column: str, effect: Estimand) -> str:
    return effect._replace(kind=column).label


def _identities(study: Study, patients: PatientTable) -> pd.DataFrame:
    (labels, ids, sources), keys = patients.identities, patients.keys
    columns: dict[str, Any] = {} if ids is None else {"id": ids.take(keys)}
    columns["source"] = (
        _two_sources(study, patients.places)
        if sources is None
        else [*map(label, sources.take(keys))]
    )
    arms = np.array([study.labels.control, *study.labels.treated], dtype=object)
    columns["arm"] = arms[patients.places.arm]
    return pd.DataFrame(columns, labels.take(keys))


def _two_sources(study: Study, places: Places) -> Any:
    trial = "trial" if study.formulas.source is None else study.spec.trial_label
    return np.where(places.trial, trial, (*study.labels.external_sources, "")[0])


def _predictions(analysis: Analysis) -> Floats:
    """From the outcome model of each patient's own arm."""
    arm, outcomes = analysis.sample.places.arm, analysis.models.outcomes
    codes = analysis.sample.arm_codes
    means = [outcomes[mean].mean.values for mean in codes]
    return np.select([arm == code for code in codes.values()], means)
