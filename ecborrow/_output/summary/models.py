"""Each model of a fit, and what using it assumes."""

from ecborrow._core.analysis import Analysis
from ecborrow._core.sample import KnownShift
from ecborrow._data.options.known import Known
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.layout import Block, Items
from ecborrow._output.tables.row_counts import patient_items
from ecborrow._output.words.follow_up import earlier_fit_text
from ecborrow._output.words.sources import score_item

_IDLE_SHIFT = (
    "Serves only the checks of balance and overlap, and the comparators. It need not "
    "be right."
)


_CONTROL_ONLY = (
    "The control arm alone, standardized to the trial's rows. Unlike the trial's own "
    "estimate, it needs a right model: the concept shift's, or, if there is no "
    "such shift, the control arm's outcome model."
)


def model_blocks(findings: Findings) -> dict[str, Block]:
    items = model_items(findings) + patient_items(findings.study)
    return {"models": Items("Models", items)}


def model_items(findings: Findings) -> list[tuple[str, list[str]]]:
    """The report shows these too."""
    study, analysis = findings.study, findings.analysis
    formulas, spec, words = study.formulas, study.spec, study.sample.endpoint.words
    items = [("Outcome", [formulas.text("outcome"), words.assumption(spec.slopes)])]
    items += words.assumptions(study.groups).items()
    if findings.score is not None:
        items.append(("Score", score_item(study, findings.score)))
    for source in analysis.models.sources:
        items += source.assumptions().items()
    uses_shifts = analysis.models.weighted_sources and not spec.borrows_score_only
    if uses_shifts and (text := earlier_fit_text(study)):
        items.append(("Earlier fit", [text]))
    for name in formulas.shifts if uses_shifts else ():
        title = name.replace("_", " ").capitalize()
        idle = name == "covariate_shift" and _needs_no_k(study, analysis)
        assumed = _IDLE_SHIFT if idle else _shift_assumption(study, analysis, name)
        items.append((title, [formulas.text(name), assumed]))
    if analysis.augments_control_only and uses_shifts:
        items.append(("Augmented", [_CONTROL_ONLY]))
    if spec.strata:
        items.append(("Design", [f"Permuted blocks within {', '.join(spec.strata)}."]))
    return items


def _needs_no_k(study: Study, analysis: Analysis) -> bool:
    """A known ratio gives ρ only through k."""
    concept = study.sample.concept_shift
    through_k = isinstance(concept, KnownShift) and concept.is_ratio
    return analysis.options.augment == "control" and not (concept is None or through_k)


def assumes_no_concept_shift(study: Study) -> bool:
    shift = study.formulas.shifts["concept_shift"]
    if isinstance(shift, Known):
        return shift.ratio == 1
    return not any(map(study.formulas.uses_outcome, shift.inputs))


def _shift_assumption(study: Study, analysis: Analysis, name: str) -> str:
    """Where a shift came from, and what using it assumes."""
    shift = study.formulas.shifts[name]
    same_outcomes = (
        "no concept shift: controls with the same covariates have the same "
        "distribution of outcomes in both sources"
    )
    if isinstance(shift, Known):
        if shift.ratio != 1:
            return "Known. Assumes that the stated values are exactly right."
        if name == "concept_shift":
            return f"Known. Assumes {same_outcomes}."
        return (
            "Known. Assumes no covariate shift: both sources have the same patient mix."
        )

    assumed = "that this logistic model is right"
    if name == "concept_shift" and assumes_no_concept_shift(study):
        # The control arm's outcome model can then make up for this one.
        has_backup = analysis.augments_control_only
        assumed = same_outcomes if has_backup else f"{assumed}, and so {same_outcomes}"
    if study.validation is None:
        apart = " for each source alone" * (analysis.models.pooled is None)
        return f"Estimated{apart}. Assumes {assumed}."
    how, mix = (
        ("recalibrated", "")
        if study.spec.recalibrate
        else ("not recalibrated", " and mix of sources")
    )
    return (
        f"Fitted on the validation sample, {how}. Assumes {assumed}. That sample must "
        f"be independent of the data analysed, with the same shift{mix}."
    )
