"""The warnings that a fit has earned, in words."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.endpoints.base import Variance
from ecborrow._core.estimators import AUGMENTED
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import POISSON
from ecborrow._core.glm.fit import GLMFit
from ecborrow._core.options import SCORE
from ecborrow._core.outcome import OutcomeModel
from ecborrow._core.sample import KnownShift, Sample
from ecborrow._core.shifts import Shift
from ecborrow._core.slopes import COMMON
from ecborrow._core.sources.base import Trial
from ecborrow._data.checks.sizes import ROWS_PER_COEFFICIENT, arm_title
from ecborrow._data.sample.validation import stacked_values
from ecborrow._data.study import Study
from ecborrow._diagnostics.published import published_cautions
from ecborrow._diagnostics.spread import spread_cautions
from ecborrow._inference.sources import weighted_sources
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing

ABSURD = 10  # times the largest count observed


def fit_cautions(study: Study, analysis: Analysis) -> list[Caution]:
    """One that a regular fit can earn needs a screen in `batch_screen.py` too."""
    sample, models = analysis.sample, analysis.models
    fits = [m.fit for m in models.outcomes.values() if m.fit and not m.abandoned]
    everywhere = {"the outcome model": _collinear(sample.outcome, fits)}
    of_values = (*sample.value.cautions, *sample.as_borrowed.value.cautions)
    cautions = list(dict.fromkeys(of_values))
    cautions += _no_earlier_effect(analysis)
    for mean, code in sample.arm_codes.items():
        title = arm_title(study.labels, code)
        model = models.outcomes[mean]
        cautions += _outcome_cautions(
            study, analysis, model, title, everywhere["the outcome model"]
        )
        cautions += _extrapolation(analysis, model, title)
    if sample.slopes == COMMON:  # the arms' one model is warned of once
        cautions = list(dict.fromkeys(cautions))
    cautions += _known_shift_cautions(sample)
    cautions += published_cautions(study, analysis)
    spread: list[Caution] = []
    for label, alone, source in weighted_sources(study, analysis):
        where = f" for the source '{label}'" if label else ""
        if not analysis.augments_control_only:
            spread += spread_cautions(alone, source, where)
        for name, shift in (("covariate", source.k), ("concept", source.rho)):
            if source.rho and shift and shift.fit:
                title = f"the {name} shift{where}"
                everywhere[title] = _collinear(shift.fit.design, [shift.fit])
                cautions += _shift_cautions(
                    alone, source.sample, shift, title, everywhere[title], bool(label)
                )
    if np.isnan(analysis.estimates[AUGMENTED].values).any():
        text = (
            f"An augmented arm mean is outside the range where a "
            f"{analysis.options.contrast} exists, so the augmented effect is missing "
            "and is given no weight."
        )
        cautions.append(Caution("no_augmented_effect", text))
    return [*_collinear_cautions(everywhere), *cautions, *spread]


def _no_earlier_effect(analysis: Analysis) -> Iterator[Caution]:
    """A ratio can exist at the analysed time, and not at the earlier one."""
    if not (analysis.sample.is_past_until and analysis.contrast.is_ratio):
        return
    models, options = analysis.models, analysis.options
    trial = Trial(
        analysis.sample,
        models.outcomes,
        analysis.with_means.estimates[analysis.baseline],
        analysis.contrast,
        analysis.augments_control_only,
    )
    if any(
        np.isnan(source.discrepancy(trial).difference).any()
        for source in models.sources
        if source.is_usable
    ):
        text = (
            f"At borrow_until, an arm's mean is outside the range where a "
            f"{options.contrast} exists, so that effect borrows nothing. Give a later "
            "time, or use contrast='difference'."
        )
        yield Caution("no_augmented_effect", text)


def _collinear(design: Design, fits: list[GLMFit]) -> tuple[str, ...]:
    """The columns that are redundant over all rows, not only over those of a fit."""
    if not fits or not all(fit.redundant for fit in fits):
        return ()
    basis = orthonormal_basis(design, np.arange(len(design.matrix)))
    return tuple(design.names[at] for at in basis.redundant)


def _collinear_cautions(by_model: dict[str, tuple[str, ...]]) -> Iterator[Caution]:
    for names in dict.fromkeys(filter(None, by_model.values())):
        models = ", ".join(title for title, lost in by_model.items() if lost == names)
        text = (
            f"Left out as constant, or collinear with other columns: {listing(names)} "
            f"(in {models}). The result is the same as without them."
        )
        yield Caution("collinear", text, (names, models))


def _lost(fit: GLMFit, collinear: tuple[str, ...]) -> list[str]:
    names = (fit.design.names[at] for at in fit.redundant)
    return [name for name in names if name not in collinear]


def _by_absent_level(study: Study, names: list[str], rows: Ints) -> list[str]:
    """A factor's first level has no column, so `rows` that lack it lose another's."""
    if not any("[T." in name for name in names):
        return names
    values = stacked_values(study.patients, study.validation, study.spec)
    for variable in study.formulas.covariates:
        if isinstance(column := values(variable), pd.Categorical):
            first, present = column.codes.min(), np.unique(column.codes[rows])
            absent = f"{variable.text}[{column.categories[first]}]"
            for level in () if first in present else column.categories[present]:
                blamed = rf"(?<![^:]){re.escape(f'{variable.text}[T.{level}]')}"
                names = [absent.join(re.split(blamed, name)) for name in names]
    return list(dict.fromkeys(names))


def _outcome_cautions(
    study: Study,
    analysis: Analysis,
    model: OutcomeModel,
    arm: str,
    collinear: tuple[str, ...],
) -> Iterator[Caution]:
    sample = analysis.sample
    values = sample.value.values[model.rows]
    if model.fit is None:
        value = values[0]
        what = sample.endpoint.words.constant_phrase(value)
        text = (
            f"{what} in {arm}. Its trial-only mean has standard error 0 and no "
            "p-value, and the effect's interval leaves out that arm's uncertainty."
        )
        if sample.endpoint.variance is Variance.CHANCE:
            if analysis.options.interval == SCORE:
                return  # that interval allows for an arm with no events
            text += " With interval='score' it does not."
        yield Caution("constant_outcome", text, (arm, value == 0))
        return
    who = "That arm"
    if sample.slopes == COMMON:
        if values.min() == values.max():
            text = (
                f"{sample.endpoint.words.constant_phrase(values[0])} in {arm}. Its "
                "standard error comes only from the common slopes, so the effect's "
                "interval may understate that arm's uncertainty."
            )
            yield Caution("constant_outcome", text, (arm, values[0] == 0))
        arm, who = "the trial", "Each arm"
    if model.abandoned:
        text = (
            f"Separation, or an extreme covariate, leaves the outcome model of {arm} "
            f"with no usable limit. {who} uses y ~ 1 instead."
        )
        yield Caution("outcome_model_abandoned", text, arm)
    else:
        if lost := _by_absent_level(study, _lost(model.fit, collinear), model.fit.rows):
            text = (
                f"The rows of {arm} cannot estimate {listing(lost)}: a level is "
                "missing, or columns are collinear there. Of the equally good fits, "
                "the one whose predictions vary least over the trial is used."
            )
            yield Caution("rank_lost", text, (arm, *lost))
        if model.fit.n_separated:
            text = (
                f"Separation in {arm}: the outcome model predicts "
                f"{counted(model.fit.n_separated, 'row')} perfectly. The result is the "
                "limit that the fit tends to."
            )
            yield Caution("separation", text, arm)


def largest_prediction(analysis: Analysis, model: OutcomeModel) -> Floats:
    """An external row's prediction is weighted by its k."""
    pooled, trial = analysis.models.pooled, analysis.sample.places.trial
    weight = np.maximum(trial, pooled.k.probability.values) if pooled else 1
    return (weight * model.mean.values).max(axis=-1)


def _extrapolation(
    analysis: Analysis, model: OutcomeModel, arm: str
) -> Iterator[Caution]:
    """A log link turns an outlying covariate into an absurd prediction."""
    if analysis.sample.family is not POISSON:
        return
    largest = largest_prediction(analysis, model)
    seen = analysis.sample.value.values.max()
    where = "for" if analysis.sample.slopes == COMMON else "outside"
    if model.unbounded:
        text = (
            f"The outcome model of {arm} predicts an infinite count for some external "
            "rows, so nothing is borrowed and the result is trial_only. Look for "
            "extreme covariates among those rows."
        )
        yield Caution("unbounded_prediction", text, arm)
    elif largest > ABSURD * seen:
        text = (
            f"The outcome model of {arm} predicts a count of {largest:.2g} or more "
            f"{where} that arm, though none above {seen:g} was seen. The "
            "estimates may be far off: transform the covariate with extreme values."
        )
        yield Caution("absurd_prediction", text, arm)


def ruled_out(sample: Sample) -> dict[str, Mask]:
    """By known shift, the external rows that it says can only be the trial's."""
    shifts = {"covariate": sample.covariate_shift, "concept": sample.concept_shift}
    return {
        name: sample.places.external & (shift.values == (0 if shift.is_ratio else 1))
        for name, shift in shifts.items()
        if isinstance(shift, KnownShift)
    }


def _known_shift_cautions(sample: Sample) -> Iterator[Caution]:
    for name, rows in ruled_out(sample).items():
        if rows.any():
            text = (
                f"The known {name} shift has a probability of 1, or a ratio of 0, in "
                f"{counted(rows.sum(), 'external row')}, which says that such patients "
                "are found only in the trial. The result is the limit at those "
                "values. Unless rounding gave them, correct the shift."
            )
            yield Caution("known_shift_at_limit", text, name)


def _shift_cautions(
    study: Study,
    sample: Sample,
    shift: Shift,
    title: str,
    collinear: tuple[str, ...],
    is_one_of_several: bool,
) -> Iterator[Caution]:
    fit = shift.fit
    assert fit is not None
    if shift.no_overlap:
        ending = "from it" if is_one_of_several else "and the result is trial_only"
        text = (
            f"No overlap: {title} separates the two sources completely, so nothing is "
            f"borrowed {ending}. Look for a term that gives the source away."
        )
        yield Caution("no_overlap", text, title)
        return
    external = sample.all_places.external[fit.rows]
    if fit.n_separated:
        certain = np.isinf(fit.eta[fit.rows])
        masks = {"trial row": certain & ~external, "external row": certain & external}
        counts = {name: mask.sum() for name, mask in masks.items() if mask.any()}
        rows = " and ".join(map(counted, counts.values(), counts))
        suspects = _suspects(study, fit, certain)
        text = (
            f"Separation in {title}: the source of {rows} is certain, as with a level "
            f"found in only one source{suspects}. The result is the "
            "limit, with those probabilities at 1 or 0."
        )
        yield Caution("separation", text, (title, len(counts), suspects))
    if sample.validation and (lost := _lost(fit, collinear)):
        lost = _by_absent_level(study, lost, fit.rows)
        text = (
            f"The validation rows cannot estimate {listing(lost)} in {title}. Of the "
            "equally good fits, the one that varies least over all rows is used."
        )
        yield Caution("rank_lost", text, (title, *lost))
    fewer = min(external.sum(), (~external).sum())
    if fewer < ROWS_PER_COEFFICIENT * fit.rank:
        text = (
            f"One source has only {counted(fewer, 'row')} for the "
            f"{counted(fit.rank, 'coefficient')} of {title}: under five a coefficient. "
            "The augmented estimate may be unreliable; consider fewer terms."
        )
        yield Caution("small_source", text, title)


def _suspects(study: Study, fit: GLMFit, certain: np.ndarray) -> str:
    """The columns that only the separated rows inform."""
    redundant = orthonormal_basis(fit.design, fit.rows[~certain]).redundant
    names = [fit.design.names[at] for at in redundant if at not in fit.redundant]
    names = _by_absent_level(study, names, fit.rows[~certain])
    return f" (see {listing(names)})" if names else ""
