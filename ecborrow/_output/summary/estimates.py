"""The tables of estimates."""

from dataclasses import replace

import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimators import TRIAL_ONLY, UNADJUSTED
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.layout import Block, TextTable
from ecborrow._output.words.effect import (
    estimate_text,
    interval_kind,
    interval_name,
    level_to_clear,
)
from ecborrow._output.words.formats import pvalue_text, sentence_case
from ecborrow._output.words.geometric import logged_outcome, rescaled

_ALL = {3: "all three", 4: "all four"}


def estimate_blocks(findings: Findings) -> dict[str, Block]:
    analysis = findings.analysis
    blocks: dict[str, Block] = {"estimates": _estimates(findings)}
    if logged := logged_outcome(findings.study, analysis):
        blocks["ratios"] = _ratios(findings, "geometric mean ratio", logged.log_base)
    elif analysis.contrast.is_ratio and findings.has_source:
        blocks["ratios"] = _ratios(findings, analysis.contrast.measure)
    return blocks


def shown_rows(
    analysis: Analysis, estimates: pd.DataFrame, estimand: object
) -> pd.DataFrame:
    rows = estimates.xs(str(estimand), level="estimand")
    if not analysis.models.sources:  # the three adjusted estimators are then one
        return rows.loc[[TRIAL_ONLY]]
    return rows if analysis.baseline == UNADJUSTED else rows.drop(UNADJUSTED)


def without_repeats(table: TextTable) -> TextTable:
    """A table of this module, with each estimand's identical rows shown once."""
    starts = [at for at, row in enumerate(table.rows) if row[0]]
    cells: list[list[str]] = []
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        rows = table.rows[start:end]
        if len(rows) in _ALL and len({tuple(row[2:]) for row in rows}) == 1:
            cells.append([rows[0][0], _ALL[len(rows)], *rows[0][2:]])
            continue
        first_with: dict[tuple[str, ...], str] = {}
        for label, name, *numbers in rows:
            if (first := first_with.setdefault(tuple(numbers), name)) != name:
                numbers = [f"as {first}", *[""] * (len(numbers) - 1)]
            cells.append([label, name, *numbers])
    return replace(table, rows=cells)


def _estimates(findings: Findings) -> TextTable:
    analysis, hypothesis, cells = findings.analysis, findings.hypothesis, []
    for estimand in analysis.borrowing:
        rows = shown_rows(analysis, findings.estimates, estimand)
        null = hypothesis.null if estimand.is_effect else None
        text = estimate_text(rows, as_ratio=False, null=null)
        for at, (name, p) in enumerate(rows["pvalue"].items()):
            level = level_to_clear(p, hypothesis, bool(analysis.options.looks))
            tested = pvalue_text(p, level) if estimand.is_effect else ""
            cells.append(["" if at else estimand.label, name, *text.loc[name], tested])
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


def _ratios(findings: Findings, measure: str, factor: float = 1) -> TextTable:
    """The effects times `factor` are the logs of these ratios."""
    analysis, hypothesis, cells = findings.analysis, findings.hypothesis, []
    for effect in analysis.sample.effects:
        rows = shown_rows(analysis, findings.estimates, effect)
        rows = rows if factor == 1 else rescaled(rows, factor)
        text = estimate_text(rows, as_ratio=True, null=factor * hypothesis.null)
        for at, (name, row) in enumerate(text.iterrows()):
            cells.append(
                ["" if at else effect.label, name, row.estimate, row.lower, row.upper]
            )
    return TextTable(
        f"{sentence_case(measure)} ({interval_name(hypothesis)} "
        f"{interval_kind(analysis)}intervals)",
        ["estimand", "estimator", measure, "lower", "upper"],
        cells,
        n_labels=2,
        is_grouped=len(analysis.sample.effects) > 1,
    )
