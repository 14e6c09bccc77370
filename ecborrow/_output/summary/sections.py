"""What a summary says, block by block."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.arrays import Ints
from ecborrow._core.sample import CONTROL, EXTERNAL
from ecborrow._data.arms import NO_ARM, NO_SOURCE
from ecborrow._data.specification import Known
from ecborrow._data.study import Study
from ecborrow._inference import intervals as wald
from ecborrow._inference import tables
from ecborrow._inference.borrowed import amount_borrowed
from ecborrow._output.formats import (
    fixed,
    formatter,
    level_text,
    pvalue_phrase,
    pvalue_text,
)
from ecborrow._output.summary.layout import Block, Items, TextTable
from ecborrow._shared.phrases import counted

CONTRAST_NAMES = {
    "difference": "difference",
    "log_ratio": "log ratio",
    "log_odds_ratio": "log odds ratio",
}
_EXCLUSIONS = {
    "missing": "dropped: missing values",
    "level": "removed: level not in trial",
}


def summary_blocks(
    study: Study, analysis: Analysis, notes: list[str], alpha: float
) -> dict[str, Block]:
    estimates = wald.estimate_table(
        analysis.estimates, analysis.options.cov_type, alpha
    )
    blocks: dict[str, Block] = {
        "headline": _headline(analysis, estimates, alpha),
        "rows": _rows(study),
        "models": _models(study),
        "estimates": _estimates(analysis, estimates, alpha),
    }
    if analysis.options.contrast != "difference":
        blocks["ratios"] = _ratios(analysis, estimates, alpha)
    blocks["shrinkage"] = _shrinkage(analysis, estimates)
    if any(analysis.against_trial_only(label).possible for label in analysis.borrowing):
        blocks["borrowing"] = Items("Borrowing", [*_borrowing(analysis, alpha)])
    if notes:
        blocks["notes"] = Items("Notes", [("", [note]) for note in notes])
    return blocks


def ratio_name(contrast: str) -> str:
    return CONTRAST_NAMES[contrast].removeprefix("log ")


def _shown(analysis: Analysis) -> list[str]:
    first = ["unadjusted"] if analysis.baseline == "unadjusted" else []
    return [*first, "trial_only", "augmented", "shrinkage"]


def _of(analysis: Analysis, estimates: pd.DataFrame, label: str) -> pd.DataFrame:
    return estimates.xs(label, level="estimand").loc[_shown(analysis)]


def estimate_text(rows: pd.DataFrame, *, as_ratio: bool) -> pd.DataFrame:
    """The estimates, limits and errors of one estimand, in one format."""
    numbers, std_err = rows[["estimate", "std_err", "lower", "upper"]], rows["std_err"]
    if as_ratio:
        with np.errstate(over="ignore"):
            numbers = np.exp(numbers)
        std_err = std_err * numbers["estimate"]
        # A ratio's error is not shown, so past three decimals two of its digits do.
        std_err = std_err.where(std_err >= 0.1, 10 * std_err)
    return numbers.map(formatter(numbers[["estimate", "lower", "upper"]], std_err))


def _headline(analysis: Analysis, estimates: pd.DataFrame, alpha: float) -> Items:
    contrast, items = analysis.options.contrast, []
    for effect in analysis.sample.effects:
        rows = _of(analysis, estimates, effect)
        text = estimate_text(rows, as_ratio=contrast != "difference")
        sentences = [
            f"{text.estimate[name]} ({level_text(alpha)} CI {text.lower[name]} to "
            f"{text.upper[name]}; {pvalue_phrase(rows.pvalue[name])}) {how}"
            for name, how in (
                ("shrinkage", "by shrinkage"),
                ("trial_only", "from the trial only"),
            )
        ]
        items.append((effect, sentences))
    relation = "minus" if contrast == "difference" else "over"
    return Items(f"Effect ({ratio_name(contrast)}: treated {relation} control)", items)


def _rows(study: Study) -> TextTable:
    groups: dict[str, Ints] = {}
    for used, prefix, rows in (
        ("analysed", "", study.rows),
        ("validation sample", "validation, ", study.validation),
    ):
        if rows is not None:
            groups[used] = rows.arm
            groups |= {prefix + _EXCLUSIONS[why]: a for why, a in rows.excluded.items()}
    labels, column = study.labels, study.spec.treatment
    titles = {
        code: f"trial, {'treated' if code else 'control'} ({column} = {name})"
        for code, name in (*enumerate(labels.treated, 1), (CONTROL, labels.control))
    }
    titles |= {
        EXTERNAL: "external",
        NO_ARM: "trial, arm missing",
        NO_SOURCE: "source missing",
    }
    cells = [
        [title, *(f"{np.count_nonzero(arm == code):,}" for arm in groups.values())]
        for code, title in titles.items()
        if code >= EXTERNAL or any((arm == code).any() for arm in groups.values())
    ]
    return TextTable("Rows", ["source and arm", *groups], cells)


def _models(study: Study) -> Items:
    formulas, spec = study.formulas, study.spec
    fitted = f"A {spec.family} model in each arm. It need not be right."
    items = [("Outcome", [formulas.text("outcome"), fitted])]
    for name in formulas.shifts:
        title = name.replace("_", " ").capitalize()
        items.append((title, [formulas.text(name), shift_assumption(study, name)]))
    if spec.strata:
        items.append(("Design", [f"Permuted blocks within {', '.join(spec.strata)}."]))
    return Items("Models", items)


def shift_assumption(study: Study, name: str) -> str:
    """Where a shift came from, and what using it assumes."""
    shift, formulas = study.formulas.shifts[name], study.formulas
    same_outcomes = (
        "no concept shift: controls with the same covariates have the same "
        "distribution of outcomes in both sources"
    )
    if study.sample.covariate_shift is None:
        return "Not used, as there are no external rows."
    if isinstance(shift, Known):
        if shift.ratio != 1:
            return "Known. Assumes that the stated values are exactly right."
        if name == "concept_shift":
            return f"Known. Assumes {same_outcomes}."
        return (
            "Known. Assumes no covariate shift: both sources have the same patient mix."
        )

    assumed = "that this logistic model is right"
    if name == "concept_shift" and not any(map(formulas.uses_outcome, shift.inputs)):
        assumed += f", and so {same_outcomes}"
    if study.validation is None:
        return f"Fitted on the primary data. Assumes {assumed}."
    how, mix = (
        ("recalibrated", "")
        if study.spec.recalibrate
        else ("not recalibrated", " and mix of sources")
    )
    return (
        f"Fitted on the validation sample, {how}. Assumes {assumed}. That sample must "
        f"be independent of the primary data, with the same shift{mix}."
    )


def _estimates(analysis: Analysis, estimates: pd.DataFrame, alpha: float) -> TextTable:
    cells = []
    for label in analysis.borrowing:
        rows = _of(analysis, estimates, label)
        text = estimate_text(rows, as_ratio=False)
        for at, name in enumerate(rows.index):
            is_effect = label in analysis.sample.effects
            p = pvalue_text(rows.pvalue[name]) if is_effect else ""
            cells.append(["" if at else label, name, *text.loc[name], p])
    options = analysis.options
    scale = ""
    if options.contrast != "difference":
        scale = f"; effect as a {CONTRAST_NAMES[options.contrast]}"
    return TextTable(
        f"Estimates ({level_text(alpha)} intervals, {options.cov_type} errors{scale})",
        ["estimand", "estimator", "estimate", "std err", "lower", "upper", "p-value"],
        cells,
        n_labels=2,
    )


def _ratios(analysis: Analysis, estimates: pd.DataFrame, alpha: float) -> TextTable:
    cells = []
    for effect in analysis.sample.effects:
        text = estimate_text(_of(analysis, estimates, effect), as_ratio=True)
        for at, (name, row) in enumerate(text.iterrows()):
            cells.append(
                ["" if at else effect, name, row.estimate, row.lower, row.upper]
            )
    name = ratio_name(analysis.options.contrast)
    return TextTable(
        f"{name.capitalize()} ({level_text(alpha)} intervals)",
        ["estimand", "estimator", name, "lower", "upper"],
        cells,
        n_labels=2,
    )


def _shrinkage(analysis: Analysis, estimates: pd.DataFrame) -> TextTable:
    cells = []
    for label, row in tables.shrinkage_table(analysis).iterrows():
        std_err = _of(analysis, estimates, label)["std_err"]
        difference = formatter(np.r_[row.difference, std_err], std_err)(row.difference)
        weights = map(
            fixed, (row.optimal_weight, row.guard, row.weight, row.variance_ratio)
        )
        cells.append([label, difference, fixed(row.drift_z, 2), *weights])
    return TextTable(
        f"Shrinkage towards {analysis.baseline} ({analysis.options.rule} guard; "
        "weight = optimal x guard)",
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


def _borrowing(analysis: Analysis, alpha: float) -> Iterator[tuple[str, list[str]]]:
    amount = amount_borrowed(analysis)
    if amount.effective_size:
        gain = "nothing is gained for the control arm"
        if worth := round(amount.equivalent_controls):
            gain = f"the gain is worth {counted(worth, 'more trial control')}"
        sentence = (
            f"External rows carry {amount.external_share:.0%} of the augmented control "
            f"weight (effective size {amount.effective_size:,.0f}). After shrinkage, "
            f"{gain}."
        )
    else:
        sentence = "Nothing is borrowed for the control arm."
    yield "Amount", [sentence]

    labels = [
        label for label in analysis.sample.effects if analysis.has_own_weight(label)
    ]
    if len(labels) < len(analysis.sample.effects):
        labels += analysis.sample.arm_codes
    labels = [label for label in labels if analysis.borrowing[label].possible]
    if not labels:
        return
    worst = tables.worst_case_table(analysis, alpha, labels)
    tests, cases = [], []
    for label in labels:
        z = analysis.borrowing[label].drift_z
        tests.append(
            f"For {label}, z = {fixed(z, 2)} ({pvalue_phrase(float(wald.pvalue(z)))})."
        )
        cases.append(
            f"For {label}, a bias of {worst.bias[label]:.3g} in the augmented estimate "
            f"would lower the {level_text(alpha)} interval's coverage to "
            f"{worst.coverage[label]:.1%}."
        )
    if any(wald.pvalue(analysis.borrowing[label].drift_z) > alpha for label in labels):
        tests.append("A moderate drift can escape this test.")
    yield "Drift test", [" ".join(tests)]
    yield "Worst case", [" ".join([*cases, "In large samples no drift does worse."])]
