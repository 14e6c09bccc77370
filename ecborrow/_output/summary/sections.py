"""What a summary says, block by block."""

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY, UNADJUSTED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.sample import KnownShift
from ecborrow._data.options.known import Known
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.group_counts import group_table
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.tables.row_counts import patient_items, row_table
from ecborrow._output.words.effect import (
    cut_short_text,
    effect_text,
    estimate_text,
    hypothesis_text,
    interval_kind,
    interval_name,
    interval_text,
    reliance_text,
    score_text,
    sequential_level,
)
from ecborrow._output.words.formats import (
    fixed,
    formatter,
    level_text,
    pvalue_phrase,
    pvalue_text,
)
from ecborrow._output.words.geometric import logged_outcome, rescaled
from ecborrow._output.words.guarantee import (
    capped_pvalue_text,
    exact_test_text,
    guarantee_text,
)
from ecborrow._output.words.monitoring import monitoring_blocks
from ecborrow._output.words.sources import furthest_sources, score_item, sources_table
from ecborrow._shared.phrases import counted

_WHOLE = "whole trial"
_IDLE_SHIFT = (
    "Serves only the checks of balance and overlap, and the comparators. It need not "
    "be right."
)
_CONTROL_ONLY = (
    "The control arm alone, standardized to the trial's rows. Unlike trial_only, it "
    "needs a right model: the concept shift's, or, if there is no such shift, the "
    "control arm's outcome model."
)


def summary_title(findings: Findings) -> str:
    kind = "Borrowing external controls" if findings.has_source else "The trial alone"
    return f"{kind}: {findings.study.formulas.left.text}"


def summary_blocks(findings: Findings, notes: list[str]) -> dict[str, Block]:
    study, analysis, hypothesis = findings.study, findings.analysis, findings.hypothesis
    estimates = findings.estimates
    blocks: dict[str, Block] = {
        **monitoring_blocks(findings),
        "headline": _headline(findings),
        "rows": row_table(study),
    }
    if groups := group_table(study):
        blocks["groups"] = groups
    blocks["models"] = _models(findings)
    blocks["estimates"] = _estimates(analysis, estimates, hypothesis)
    if logged := logged_outcome(study, analysis):
        as_logs = rescaled(estimates, logged.log_base)
        blocks["ratios"] = _ratios(
            analysis, as_logs, hypothesis, "geometric mean ratio"
        )
    elif analysis.contrast.is_ratio and not _is_alone(analysis):
        blocks["ratios"] = _ratios(analysis, estimates, hypothesis)
    if not _is_alone(analysis):
        blocks["shrinkage"] = _shrinkage(findings)
    if findings.sources is not None:
        blocks["sources"] = sources_table(findings, findings.sources)
    if amount := amount_text(findings):
        items = [("Amount", [amount]), *drift_items(findings)]
        blocks["borrowing"] = Items("Borrowing", items)
    if notes:
        blocks["notes"] = Items("Notes", [("", [note]) for note in notes])
    return blocks


def _is_alone(analysis: Analysis) -> bool:
    """With no external source, the three adjusted estimators are one."""
    return not analysis.models.sources


def _of(analysis: Analysis, estimates: pd.DataFrame, estimand: object) -> pd.DataFrame:
    rows = estimates.xs(str(estimand), level="estimand")
    if _is_alone(analysis):
        return rows.loc[[TRIAL_ONLY]]
    return rows if analysis.baseline == UNADJUSTED else rows.drop(UNADJUSTED)


def _headline(findings: Findings) -> Items:
    analysis, hypothesis = findings.analysis, findings.hypothesis
    contrast, items = analysis.contrast, []
    level = sequential_level(analysis, hypothesis)
    for effect in analysis.sample.effects:
        rows = _of(analysis, findings.estimates, effect)
        if whole := findings.whole_trial:
            rows = pd.concat(
                [rows, whole.estimates.loc[[effect.label]].set_axis([_WHOLE])]
            )
        text = effect_text(analysis, rows)
        sentences = [
            f"{text.estimate[name]} ({level_text(hypothesis.alpha)} "
            f"{interval_kind(analysis)}CI "
            f"{interval_text(text.loc[name], hypothesis)}; "
            f"{pvalue_phrase(rows.pvalue[name], level)}) {how}"
            for name, how in (
                (SHRINKAGE, "by shrinkage"),
                (TRIAL_ONLY, "from the trial only" + ", cut short" * bool(whole)),
                (_WHOLE, "from the whole trial only"),
            )
            if name in rows.index
        ]
        sentences.append(score_text(findings, effect))
        sentences.append(reliance_text(findings, effect))
        sentences.append(capped_pvalue_text(findings, effect))
        sentences.append(exact_test_text(findings, effect))
        items.append((effect.label, list(filter(None, sentences))))
    if cut := cut_short_text(findings):
        items.append(("follow-up", [cut]))
    if tested := hypothesis_text(analysis, hypothesis):
        items.append(("test", [tested]))
    if analysis.options.max_inflation is not None and not _is_alone(analysis):
        items.append(("cap", [guarantee_text(findings)]))
    relation = "over" if contrast.is_ratio else "minus"
    return Items(f"Effect ({contrast.measure}: treated {relation} control)", items)


def _models(findings: Findings) -> Items:
    study, analysis = findings.study, findings.analysis
    formulas, spec, words = study.formulas, study.spec, study.sample.endpoint.words
    items = [("Outcome", [formulas.text("outcome"), words.assumption(spec.slopes)])]
    items += words.assumptions(study.groups).items()
    if findings.score is not None:
        items.append(("Score", score_item(study, findings.score)))
    for source in analysis.models.sources:
        items += source.assumptions().items()
    uses_shifts = analysis.models.weighted_sources and not spec.borrows_score_only
    for name in formulas.shifts if uses_shifts else ():
        title = name.replace("_", " ").capitalize()
        idle = name == "covariate_shift" and _needs_no_k(study, analysis)
        assumed = _IDLE_SHIFT if idle else _shift_assumption(study, analysis, name)
        items.append((title, [formulas.text(name), assumed]))
    if analysis.augments_control_only and uses_shifts:
        items.append(("Augmented", [_CONTROL_ONLY]))
    if spec.strata:
        items.append(("Design", [f"Permuted blocks within {', '.join(spec.strata)}."]))
    return Items("Models", items + patient_items(study))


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
        apart = ", for each source alone" * (analysis.models.pooled is None)
        return f"Fitted on the primary data{apart}. Assumes {assumed}."
    how, mix = (
        ("recalibrated", "")
        if study.spec.recalibrate
        else ("not recalibrated", " and mix of sources")
    )
    return (
        f"Fitted on the validation sample, {how}. Assumes {assumed}. That sample must "
        f"be independent of the primary data, with the same shift{mix}."
    )


def _estimates(
    analysis: Analysis, estimates: pd.DataFrame, hypothesis: Hypothesis
) -> TextTable:
    cells = []
    for estimand in analysis.borrowing:
        rows = _of(analysis, estimates, estimand)
        text = estimate_text(rows, as_ratio=False)
        for at, name in enumerate(rows.index):
            p = (
                pvalue_text(rows.pvalue[name], sequential_level(analysis, hypothesis))
                if estimand.is_effect
                else ""
            )
            cells.append(["" if at else estimand.label, name, *text.loc[name], p])
    options, contrast = analysis.options, analysis.contrast
    scale = f"; effect as a {contrast.title}" if contrast.is_ratio else ""
    return TextTable(
        f"Estimates ({interval_name(hypothesis)} {interval_kind(analysis)}intervals"
        f"{' of the effect' * bool(options.looks)}, {options.cov_type} errors{scale})",
        ["estimand", "estimator", "estimate", "std err", "lower", "upper", "p-value"],
        cells,
        n_labels=2,
        is_grouped=len(analysis.sample.effects) > 1,
    )


def _ratios(
    analysis: Analysis,
    estimates: pd.DataFrame,
    hypothesis: Hypothesis,
    measure: str = "",
) -> TextTable:
    cells = []
    for effect in analysis.sample.effects:
        text = estimate_text(_of(analysis, estimates, effect), as_ratio=True)
        for at, (name, row) in enumerate(text.iterrows()):
            cells.append(
                ["" if at else effect.label, name, row.estimate, row.lower, row.upper]
            )
    name = measure or analysis.contrast.measure
    return TextTable(
        f"{name[0].upper()}{name[1:]} ({interval_name(hypothesis)} "
        f"{interval_kind(analysis)}intervals)",
        ["estimand", "estimator", name, "lower", "upper"],
        cells,
        n_labels=2,
        is_grouped=len(analysis.sample.effects) > 1,
    )


def _shrinkage(findings: Findings) -> TextTable:
    analysis, cells = findings.analysis, []
    for label, row in findings.shrinkage.iterrows():
        std_err = _of(analysis, findings.estimates, label)["std_err"]
        difference = formatter(np.r_[row.difference, std_err], std_err)(row.difference)
        weights = map(
            fixed, (row.optimal_weight, row.guard, row.weight, row.variance_ratio)
        )
        cells.append([label, difference, fixed(row.drift_z, 2), *weights])
    return TextTable(
        f"Shrinkage towards {analysis.baseline} ({analysis.options.rule} guard; "
        + (
            "all the sources together)"
            if findings.sources is not None
            else "weight = optimal x guard)"
        ),
        [
            "estimand",
            "difference",
            "drift z",
            "optimal",
            "guard",
            "weight",
            "var ratio",
        ],
        cells,
    )


def amount_text(findings: Findings) -> str:
    analysis, amount = findings.analysis, findings.borrowed
    if not any(map(analysis.borrows, analysis.borrowing)):
        return ""
    if what := findings.constant_control:
        return f"{what} in the control arm, so nothing is borrowed for it."
    is_weighted = bool(analysis.models.weighted_sources)
    if not (amount.effective_size if is_weighted else findings.borrows_for_control):
        return "Nothing is borrowed for the control arm."
    gain = "they still move the control mean, but make it no more precise"
    if worth := round(amount.equivalent_controls):
        gain = f"the gain is worth {counted(worth, 'more trial control')}"
        if (inflation := analysis.options.max_inflation) is not None:
            kept = "none" if inflation == 1 else "only part"
            gain += (
                f". A capped interval keeps {kept} of the gain, and need not be "
                "centred on its estimate"
            )
    weighted = (
        f"External rows carry {amount.external_share:.0%} of the augmented control "
        f"weight (effective size {amount.effective_size:,.0f}). "
    )
    return f"{weighted * is_weighted}After shrinkage, {gain}."


def drift_items(findings: Findings) -> list[tuple[str, list[str]]]:
    analysis, hypothesis = findings.analysis, findings.hypothesis
    shown = list(filter(analysis.has_own_weight, analysis.sample.effects))
    if len(shown) < len(analysis.sample.effects):
        shown += analysis.sample.arm_codes
    if not (shown := list(filter(findings.drift_matters, shown))):
        return []
    drift = findings.shrinkage.loc[list(map(str, shown))].assign(source="")
    if findings.sources is not None:  # together, their drifts can cancel
        drift = furthest_sources(findings.sources).loc[drift.index]
    tests = [
        f"For {name}, {row.source}z = {fixed(row.drift_z, 2)} "
        f"({pvalue_phrase(row.drift_pvalue)})."
        for name, row in drift.iterrows()
    ]
    if (drift["drift_pvalue"] > hypothesis.alpha).any():
        tests.append("A moderate drift can escape this test.")
    cases = [
        f"For {name}, a bias of {row.bias:.3g} in the augmented estimate would lower "
        f"the {level_text(hypothesis.alpha)} interval's coverage to {row.coverage:.1%}."
        for name, row in findings.worst_case(shown).iterrows()
    ]
    cases.append(
        "This is only a guide, to sources that drift together."
        if findings.sources is not None
        else "In large samples no drift does worse."
    )
    if findings.looks:
        cases.append("That is for a trial with no other look.")
    if analysis.options.max_inflation == 1:
        cases = [f"No drift can lower the coverage, which is {analysis.baseline}'s."]
    if analysis.options.max_inflation is None:
        cases.append("To bound the type I error, fit with max_inflation=2, say.")
    return [("Drift test", [" ".join(tests)]), ("Worst case", [" ".join(cases)])]
