"""Estimates as the cells of a report's table, and the summary's tables reworded."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import COMPARED, TRIAL_ONLY
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Table
from ecborrow._output.tables.layout import TextTable
from ecborrow._output.words.effect import (
    against_control,
    estimate_text,
    interval_kind,
    interval_name,
    interval_text,
    level_to_clear,
    shown_numbers,
)
from ecborrow._output.words.formats import Numbers, pvalue_text, sentence_case
from ecborrow._output.words.names import arm_name, estimand_name


def estimate_headers(findings: Findings) -> list[str]:
    """For `estimate_cells`."""
    hypothesis, kind = findings.hypothesis, interval_kind(findings.analysis)
    interval = f"{interval_name(hypothesis)} {kind}CI"
    return ["Estimate", sentence_case(interval), pvalue_header(hypothesis)]


def pvalue_header(hypothesis: Hypothesis) -> str:
    return "p-value" if hypothesis.alternative == "two-sided" else "One-sided p"


def estimate_cells(
    findings: Findings, rows: pd.DataFrame, *, as_ratio: bool, factor: float = 1
) -> list[list[str]]:
    """For each of one estimand's rows: its estimate, its interval and its p-value.

    `factor` is that by which the rows were rescaled.
    """
    hypothesis, null = findings.hypothesis, factor * findings.hypothesis.null
    texts = estimate_text(rows, as_ratio=as_ratio, null=null).itertuples()
    cells: list[list[str]] = []
    for text, shown, p in zip(
        texts, shown_numbers(rows, as_ratio), rows["pvalue"], strict=True
    ):
        estimate = shown.pop("estimate")
        level = level_to_clear(p, hypothesis, bool(findings.looks))
        cells.append(
            ["none", "", ""]
            if np.isnan(estimate)
            else [
                Numbers(text.estimate, estimate=estimate),
                Numbers(interval_text(text, hypothesis), **shown),
                Numbers(pvalue_text(p, level), pvalue=p),
            ]
        )
    return cells


def estimates_with_intervals(findings: Findings, rows: pd.DataFrame) -> list[str]:
    """Each row of an effect as one cell."""
    as_ratio = findings.analysis.contrast.is_ratio
    return [
        Numbers.joined(estimate, interval).reworded(f"{estimate} ({interval})")
        if interval
        else "not fitted"
        for estimate, interval, _ in estimate_cells(findings, rows, as_ratio=as_ratio)
    ]


def compared_estimators(findings: Findings) -> list[str]:
    return COMPARED if findings.has_source else [TRIAL_ONLY]


def effect_title(findings: Findings, effect: Estimand, where: str) -> str:
    """For a table of `estimates_with_intervals`."""
    contrast = findings.analysis.contrast
    arm = "treated" if effect.arm is None else arm_name(findings.study, effect)
    return sentence_case(
        f"{contrast.measure} {where}, {against_control(arm, contrast.is_ratio)} "
        f"({interval_name(findings.hypothesis)} CI)"
    )


def plotted_numbers(
    title: str, numbers: Mapping[tuple[str, str], Mapping[str, float]]
) -> Table:
    """For a `Picture`: by variable and group, the named numbers that it prints."""
    rows = [[*labels, Numbers("", **stats)] for labels, stats in numbers.items()]
    return Table(title, ["", "", ""], rows, n_labels=2)


def capitalized(table: TextTable) -> Table:
    """The headers, but for the symbols z and p."""
    headers = [
        name if re.match(r"[zp]\b", name) else sentence_case(name)
        for name in table.headers
    ]
    return replace(Table.of(table), headers=headers)


def with_estimands_named(findings: Findings, table: TextTable) -> Table:
    """For a table of the summary whose first column has estimands."""
    names = {
        estimand.label: estimand_name(findings.study, estimand)
        for estimand in findings.analysis.shrunk.estimands
    }
    rows = [[names.get(first, first), *others] for first, *others in table.rows]
    return replace(capitalized(table), rows=rows)
