"""Real statsmodels objects, made on demand so that importing ecborrow stays quick."""

import re
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.fit import GLMFit
from ecborrow._core.sources.patients import ExternalPatients
from ecborrow._data.study import Study
from ecborrow._inference.sources import weighted_sources
from ecborrow._shared.caught_warnings import caught_warnings
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


def working_models(study: Study, analysis: Analysis) -> dict[str, Any]:
    sample, models = analysis.sample, analysis.models
    fitted = {}
    for mean, model in models.outcomes.items():
        # Under common slopes, a fit's design has a copy of the patients for each arm.
        rows = model.rows if model.fit is None else model.fit.rows
        rows = rows[np.argsort(rows % len(sample.places))]
        patients = rows % len(sample.places)
        y = pd.Series(sample.value.values[patients], study.index[patients])
        y.name = sample.endpoint.name
        fitted[mean.label] = _glm(y, rows, model.fit, sample.family.name)
    for label, alone, source in weighted_sources(study, analysis):
        fitted |= _shift_models(alone, source, f"[{label}]" if label else "")
    return fitted


def _shift_models(
    study: Study, source: ExternalPatients, suffix: str
) -> dict[str, Any]:
    sample, fitted = source.sample, {}
    for name, shift in (("covariate_shift", source.k), ("concept_shift", source.rho)):
        if shift is not None and shift.fit is not None:
            rows = shift.fit.rows
            index = None if sample.validation else study.index[rows]
            in_trial = pd.Series(1.0 * sample.all_places.trial[rows], index)
            in_trial.name = study.formulas.source
            fitted[name + suffix] = _glm(in_trial, rows, shift.fit, "binomial")
    return fitted


def _glm(y: pd.Series, rows: Ints, fit: GLMFit | None, family: str) -> Any:
    """The columns that `rows` cannot estimate are left out."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    design = Design.intercept_only(rows.max() + 1) if fit is None else fit.design
    names = list(design.names)
    if "Intercept" in names[1:]:
        names[0] = "(Intercept)"
    kept = [at for at in range(len(names)) if fit is None or at not in fit.redundant]
    matrix: Floats = (design.matrix[rows] + design.centre)[:, kept]
    exog = pd.DataFrame(matrix, y.index, [names[at] for at in kept])
    offset = None if design.offset is None else design.offset[rows]
    # The fit has already warned, in its own words.
    with caught_warnings(), np.errstate(all="ignore"):
        model = GLM(y, exog, getattr(families, family.capitalize())(), offset=offset)
        if fit is None and family != "gaussian":
            return model.fit(start_params=[model.family.link(max(y.mean(), 1e-15))])
        if fit is None:
            return model.fit(scale=1.0)  # it would divide by the residual variance, 0
        return model.fit(wls_method="qr", tol=1e-10)


def t_test(params: pd.Series, covariance: pd.DataFrame, hypotheses: Any) -> Any:
    """Labels such as `effect[high dose]` become names that statsmodels can read."""
    from statsmodels.base.model import LikelihoodModelResults

    plain = {label: f"p{at}" for at, label in enumerate(params.index)}
    pattern = "|".join(map(re.escape, sorted(plain, key=len, reverse=True)))

    def translate(item: Any) -> Any:
        if isinstance(item, pd.Series | pd.DataFrame):
            return _in_order(item, params.index)
        if not isinstance(item, str):
            return item
        return re.sub(rf"(?<!\w)(?:{pattern})(?!\w)", lambda m: plain[m.group()], item)

    translated = translate(hypotheses)
    if isinstance(hypotheses, list):
        translated = [translate(item) for item in hypotheses]
    elif isinstance(hypotheses, tuple) and hypotheses:
        translated = (translate(hypotheses[0]), *hypotheses[1:])
    model = SimpleNamespace(data=SimpleNamespace(cov_names=list(plain.values())))
    results = LikelihoodModelResults(model, params.to_numpy(), covariance.to_numpy())
    results.df_resid = np.inf
    try:
        test = results.t_test(translated, use_t=False)
    except Exception:
        raise EcborrowError(
            f"Cannot read the hypothesis {hypotheses!r}. Write a linear equation in "
            f"{listing(plain)}, such as '{params.index[-1]} = 0', or give a matrix "
            f"with {len(plain)} columns."
        ) from None
    # statsmodels takes 1/0 as 0, which would report p = 1 where there is no test.
    if (undefined := np.ravel(test.sd) == 0).any():
        for name in ("statistic", "tvalue", "pvalue"):
            value = np.array(getattr(test, name), dtype=float)
            value.flat[undefined] = np.nan
            setattr(test, name, value)
    return test


def _in_order(weights: pd.Series | pd.DataFrame, estimands: pd.Index) -> Floats:
    """statsmodels would read labelled weights by position."""
    table = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    if isinstance(table.columns, pd.RangeIndex):
        return table.to_numpy()
    if not (table.columns.is_unique and table.columns.isin(estimands).all()):
        raise EcborrowError(
            f"The hypothesis is labelled {listing(table.columns)}. Label it with the "
            f"estimands, each once: {listing(estimands)}."
        )
    return table.reindex(columns=estimands, fill_value=0).to_numpy()
