"""What a reader of the result should know, though nothing is amiss."""

from collections.abc import Iterator

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.study import Study
from ecborrow._shared.phrases import counted, listing

WORTHWHILE_GAIN = 0.01

OWN_WEIGHTS = (
    "Each estimand has its own weight, so the shrinkage effect is not exactly the "
    "contrast of the two shrinkage means."
)
NO_OWN_WEIGHT = (
    "With effect='by_arm' the effect contrasts two arms that were shrunk separately, "
    "and has no weight of its own. So it has no worst case, bias-aware interval or "
    "tipping point: read the arms', or fit with effect='direct'."
)
_FREE_SHIFTS = (
    "the shift models are free to fit anything, which uses up all that those rows "
    "know, or when few of them resemble the trial's. The three ways to gain are a "
    "validation sample (not a split of this trial), a known shift, or a narrower "
    "concept shift (without the outcome, say), which is an assumption that the guard "
    "then checks."
)
_WEAK_STUDIES = (
    "they are small or differ widely, so that the trial's own controls are far more "
    "precise than their forecast."
)


def fit_notes(study: Study, analysis: Analysis) -> list[str]:
    of_endpoint = study.sample.endpoint.words.notes(study.groups)
    return [
        *_data_notes(study),
        *of_endpoint,
        *_borrowing_notes(analysis),
        *_option_notes(analysis),
    ]


def constant_control(analysis: Analysis) -> str:
    """Such as "There are no events"; blank if the control arm's outcomes vary."""
    sample, model = analysis.sample, analysis.models.outcomes[CONTROL_MEAN]
    if model.fit is not None:
        return ""
    return sample.endpoint.words.constant_phrase(sample.value.values[model.rows[0]])


def _data_notes(study: Study) -> Iterator[str]:
    yield from study.notes
    assumed = study.formulas.assumed_baselines
    if usual := [name for name, is_usual in assumed.items() if is_usual]:
        yield (
            f"On the left side, {listing(usual)} is taken for the baseline value. If "
            "it was measured after randomization, say so with outcomes=."
        )
    for title, patients in (
        ("row", study.patients),
        ("validation row", study.validation),
    ):
        for step in () if patients is None else patients.selection.left_out:
            if count := step.unknown.total:
                yield (
                    f"The {step.option} leaves out {counted(count, title)} "
                    "where a missing value leaves it undecided. To keep such rows, add "
                    "a test with is.na()."
                )
        if patients is not None:
            yield from _missing_notes(patients, title, study.spec.missing == "impute")
    if study.validation is None and not study.spec.recalibrate:
        yield "recalibrate=False changes nothing, as there is no validation sample."
    if arms := study.labels.external_arms:
        yield f"External rows labelled {listing(arms)} are taken as controls."


def _missing_notes(patients: PatientTable, title: str, imputing: bool) -> Iterator[str]:
    if patients.visit_rows is not None:
        title = title.replace("row", "patient")
    if (lost := patients.selection.lost) and lost.total:
        yield (
            f"The subsets leave no row for {counted(lost.total, title)} "
            f"({sum(lost.arms.values()):,} in the trial), who are therefore not "
            "analysed. To have a patient's visits imputed, keep one of their rows, "
            "with its outcome blank."
        )
    if thinned := patients.selection.n_thinned:
        yield (
            f"The subsets remove only some of the rows of {counted(thinned, title)}, "
            "whose other rows are kept. To leave a patient out, a condition must fail "
            "on every row of theirs."
        )
    if patients.filled:
        counts = (
            f"'{name}' in {counted(n, title)}" for name, n in patients.filled.items()
        )
        yield (
            "Missing covariates of the trial were filled in with its mean or commonest "
            f"level: {listing(counts, quote=False)}."
        )
    if dropped := len(patients.excluded.get("missing", ())):
        yield (
            f"Dropped {counted(dropped, f'external {title}')} with a missing covariate."
            if imputing
            else f"Dropped {counted(dropped, title)} with missing values. The result "
            "describes complete cases, and can be biased if treatment affects what is "
            "missing."
        )


def _borrowing_notes(analysis: Analysis) -> Iterator[str]:
    sample = analysis.sample
    source = "the published studies" if sample.published else "the external rows"
    if not analysis.models.sources:
        yield "There are no external rows, so there is nothing to borrow."
    elif sample.concept_shift is None and not sample.published:
        yield (
            "Only the score is borrowed, which no drift can bias, so borrowing adds "
            "nothing to the trial's own adjusted estimate. To borrow outcomes too, "
            "give the plan a concept shift."
        )
    if not analysis.models.can_borrow:
        return
    if what := constant_control(analysis):
        yield (
            f"{what} in the control arm, so its mean has no estimated variance for "
            f"borrowing to lower. It borrows nothing, whatever {source} show."
        )
        return
    gains = {str(e): analysis.against_trial_only[e].best_gain for e in sample.effects}
    if slight := [label for label, gain in gains.items() if gain < WORTHWHILE_GAIN]:
        which = "the effect" if len(gains) == 1 else ", ".join(slight)
        yield (
            f"There is next to nothing to borrow for {which}: {source} could lower its "
            "variance by less than 1% of the trial's own. This happens when "
            f"{_WEAK_STUDIES if sample.published else _FREE_SHIFTS}"
        )
    steps = analysis.borrowing
    if shut := [
        str(e) for e in steps if steps[e].guard < 0.5 and analysis.has_own_weight(e)
    ]:
        yield (
            "The augmented estimate disagrees with the trial's own for "
            f"{', '.join(shut)}, so the guard has cut the weight by more than half."
        )


def _option_notes(analysis: Analysis) -> Iterator[str]:
    options, sample = analysis.options, analysis.sample
    borrows = any(step.possible for step in analysis.borrowing.values())
    if not all(map(analysis.has_own_weight, sample.effects)):
        yield NO_OWN_WEIGHT
    elif borrows and options.effect == "direct" and CONTROL_MEAN in analysis.borrowing:
        yield OWN_WEIGHTS
    if options.looks is not None:
        yield (
            "The effect's intervals and p-values are repeated ones, which allow for "
            "every look. The arm means' intervals, the drift test, the worst case and "
            "the bias-aware interval are not adjusted for the looks. Nor is any "
            "estimate, and one from a trial that stops early tends to be too large."
        )
    if analysis.baseline != options.baseline:
        yield "With no usable external rows, the baseline is the adjusted estimate."
    if borrows and options.rule == "paper":
        yield (
            "The paper's guard has units: the same outcome on another scale gives "
            "another result."
        )
