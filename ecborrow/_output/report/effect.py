"""The appendix's first section: the main estimators' results."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecborrow._core.estimators import (
    MAIN_ESTIMATORS,
    SHRINKAGE,
    TRIAL_ONLY,
    UNADJUSTED,
)
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture, Table
from ecborrow._output.plots.forest import forest_plot
from ecborrow._output.report import sentences
from ecborrow._output.report.cells import estimate_cells, estimate_headers
from ecborrow._output.words.effect import (
    estimate_text,
    hypothesis_text,
    scale_name,
    score_text,
)
from ecborrow._output.words.formats import Numbers
from ecborrow._output.words.geometric import logged_outcome, rescaled
from ecborrow._output.words.names import (
    arm_name,
    as_labelled,
    estimand_name,
    estimator_name,
)


def effect(findings: Findings) -> Iterator[Block]:
    study, analysis, hypothesis = findings.study, findings.analysis, findings.hypothesis
    yield Heading("Statistical appendix", 1)
    yield Heading("Effect")
    scale = as_labelled(study, scale_name(analysis, gap=" "))
    yield Paragraph(
        f"{scale}, in the trial's population. {hypothesis_text(analysis, hypothesis)}"
    )
    if findings.warnings:
        text = "Read the warnings in the notes below before using these numbers."
        yield Paragraph(text, "warning")
    for one in findings.effects:
        arm = f"{arm_name(study, one)}:" * (one.arm is not None)
        if findings.has_source:
            yield Paragraph(Numbers.joined(arm, sentences.verdict(findings, one)))
        if score := score_text(findings, one, "that interval"):
            yield Paragraph(Numbers.joined(arm, score), "warning")
    if findings.whole_trial is not None:
        yield Paragraph(
            "From here on, every estimate is of the trial cut short where the external "
            "follow-up ends, even one that uses the trial alone. The first page has "
            "the whole trial's."
        )
    if findings.overview.has_score:
        yield Paragraph(
            "From here on, the trial's own estimate is adjusted for the prognostic "
            "score, which was learned from the external rows. The first page's “Trial "
            "alone” is not."
        )
    yield _estimates(findings)
    yield Paragraph(sentences.interval_meaning(findings), "small")
    if findings.has_source:
        names = _distinct_estimators(findings)
        main = {e: t.loc[names] for e, t in findings.comparisons.items()}
        trusted = "studies' forecast" if findings.published else "shift models"
        yield Picture(
            lambda: forest_plot(study, analysis, main, hypothesis, estimator_name),
            "Forest plot of the effect, with borrowing and without",
            f"Full borrowing (the augmented estimator) trusts the {trusted}. The "
            "main result, with borrowing (the shrinkage estimator), moves towards it "
            f"from {sentences.baseline_name(findings)} by a weight, which a guard "
            "cuts as the two disagree.",
        )


def _distinct_estimators(findings: Findings) -> list[str]:
    """With nothing to adjust for, the trial alone has only one estimate."""
    if not findings.has_source:
        return [TRIAL_ONLY]
    numbers = findings.estimates[["estimate", "std_err"]]
    is_same = np.allclose(
        numbers.loc[UNADJUSTED], numbers.loc[TRIAL_ONLY], rtol=1e-6, atol=0
    )
    return [name for name in MAIN_ESTIMATORS if not (is_same and name == UNADJUSTED)]


def _estimates(findings: Findings) -> Table:
    """Each effect on the scale that a reader is shown, and then the arms' means."""
    study, analysis = findings.study, findings.analysis
    is_ratio, logged = analysis.contrast.is_ratio, logged_outcome(study, analysis)
    shown = _distinct_estimators(findings)
    alone = [name for name in shown if name in (UNADJUSTED, TRIAL_ONLY)]
    rows: list[list[str]] = []

    def add(
        title: str, numbers: pd.DataFrame, is_tested: bool, factor: float = 0
    ) -> None:
        """With a `factor`, the numbers are rescaled by it to the logs of ratios."""
        as_ratio = bool(factor) or (is_ratio and is_tested)
        numbers = rescaled(numbers, factor) if factor else numbers
        errors = estimate_text(numbers, as_ratio=False)["std_err"]
        cells = estimate_cells(findings, numbers, as_ratio=as_ratio, factor=factor or 1)
        for at, (name, (estimate, interval, p)) in enumerate(
            zip(numbers.index, cells, strict=True)
        ):
            stat = {"log_std_err" if as_ratio else "std_err": numbers["std_err"][name]}
            error = Numbers(errors[name], **stat)
            label = [title * (not at), estimator_name(name)]
            rows.append([*label, estimate, error, interval, p if is_tested else ""])

    for estimand in sorted(analysis.borrowing, key=lambda one: not one.is_effect):
        is_own = estimand.kind == "treated" and not analysis.borrows(estimand)
        names = alone if is_own else shown
        numbers = findings.estimates.xs(estimand.label, level="estimand").loc[names]
        name, is_effect = estimand_name(study, estimand), estimand.is_effect
        measure = f": {analysis.contrast.measure}" * is_effect
        add(name + measure, numbers, is_effect)
        if logged and is_effect:
            add(f"{name}: geometric mean ratio", numbers, True, logged.log_base)
    estimate, interval, p = estimate_headers(findings)
    main = estimator_name(SHRINKAGE)  # of the effects, which alone have p-values
    return Table(
        "Estimates",
        ["", "Analysis", estimate, "Standard error", interval, p],
        rows,
        n_labels=2,
        has_subheadings=True,
        main_rows=[at for at, row in enumerate(rows) if row[1] == main and row[-1]],
    )
