"""The conventional analyses, which use the trial alone."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Table
from ecborrow._output.words.formats import (
    Numbers,
    fixed,
    formatter,
    level_text,
    pvalue_text,
    sentence_case,
)
from ecborrow._output.words.names import arm_name, group_names, with_visits_named

if TYPE_CHECKING:
    from ecborrow._inference.conventional.rows import Row

_NOT_REACHED = "NR"


def supporting_analyses(findings: Findings) -> Iterator[Block]:
    conventional = findings.conventional
    if not conventional.rows:
        return
    yield Heading("Supporting analyses of the trial alone")
    looks = " They are not adjusted for the interim looks." * bool(findings.looks)
    yield Paragraph(
        Numbers.joined(
            "These conventional analyses use no external patient, and do not replace "
            "the main result.",
            with_visits_named(findings.study, conventional.population),
            f"Each p-value is two-sided, for the null hypothesis of no effect.{looks}",
        )
    )
    rows, remarks, previous = [], [], ""
    for row in conventional.rows:
        if row.numbers.note and not _is_median(row):
            remarks.append(row.numbers.note)
        if row.analysis == "median" and not _is_median(row):
            continue
        title, label = _names(findings, row)
        peers = [one for one in conventional.rows if one.analysis == row.analysis]
        rows.append([title * (title != previous), label, *_cells(row, peers)])
        previous = title
    interval = f"{level_text(conventional.alpha)} CI"
    headers = ["", "Analysis", "Patients", "Estimate", interval, "Statistic", "p-value"]
    # An exact test has no statistic.
    filled = [column for column in zip(headers, *rows, strict=True) if any(column[1:])]
    titles, *lines = zip(*filled, strict=True)
    yield Table("", titles, lines, n_labels=2, has_subheadings=True)
    if any(_NOT_REACHED in cell for row in rows for cell in row[2:]):
        remarks.append(f"{_NOT_REACHED} is not reached.")
    yield Paragraph(" ".join(dict.fromkeys(remarks)), "small")


def _is_median(row: "Row") -> bool:
    """One that has a meaning, though it may not be reached."""
    return row.analysis == "median" and "competing" not in row.numbers.note


def _names(findings: Findings, row: "Row") -> tuple[str, str]:
    """The analysis, and whom it is about."""
    study = findings.study
    measure = row.measure + " (%)" * (row.measure == "proportion")
    if row.analysis == "median" and study.time_unit:
        measure += f" ({study.time_unit})"
    title = sentence_case(f"{measure}: {row.method}" if measure else row.method)
    if not row.estimand.is_effect:
        return title, group_names(study)[row.estimand.label]
    return title, f"{arm_name(study, row.estimand)} against control"


def _cells(row: "Row", peers: list["Row"]) -> list[str]:
    """`peers` are the rows of the same analysis, which share one format."""
    factor = 100 if row.measure == "proportion" else 1
    numbers = row.numbers
    estimate, lower, upper = factor * np.array(numbers[:3])
    text = _format(factor * np.array([one.numbers[:3] for one in peers]))
    blank = _NOT_REACHED * _is_median(row)
    ends = [text(end) or blank for end in (lower, upper)]
    return [
        f"{row.patients:,}",
        Numbers(text(estimate) or blank, estimate=estimate),
        Numbers(" to ".join(ends) * all(ends), lower=lower, upper=upper),
        Numbers(fixed(numbers.statistic, 2), statistic=numbers.statistic),
        Numbers(pvalue_text(numbers.pvalue), pvalue=numbers.pvalue),
    ]


def _format(limits: np.ndarray) -> Callable[[float], str]:
    """To three digits of the shortest distance from an estimate to its limit."""
    with np.errstate(invalid="ignore"):
        reaches = np.abs(limits[:, 1:] - limits[:, :1])
    return formatter(limits, reaches[np.isfinite(reaches)])
