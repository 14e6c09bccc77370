"""The effect within subgroups."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.subgroups import COUNTS, Subgroups
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture, Table
from ecborrow._output.plots.subgroups import subgroups_plot
from ecborrow._output.report.cells import (
    compared_estimators,
    effect_title,
    estimates_with_intervals,
)
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.formats import Numbers, pvalue_text
from ecborrow._output.words.names import column_name, estimator_name, level_name


def in_subgroups(
    findings: Findings, by_effect: Mapping[Estimand, Subgroups]
) -> Iterator[Block]:
    if not by_effect:
        return
    study, analysis, hypothesis = findings.study, findings.analysis, findings.hypothesis
    yield Heading("Subgroups")
    yield Paragraph(
        "The whole analysis is repeated within each subgroup. The results are "
        "exploratory: they are not adjusted for the number of subgroups"
        f"{' or for the interim looks' * bool(findings.looks)}. A small interaction "
        "p-value (Cochran's Q) suggests that the effect differs between subgroups."
        + " Only the trial's own is safe from bias in the external patients."
        * findings.has_source
    )
    said: list[str] = []  # the arms share one fit in each subgroup, and so its notes
    for effect, subgroups in by_effect.items():
        named = subgroups._replace(table=_named(findings, subgroups.table))
        yield _table(findings, effect, named)
        notes = [note for note in _notes(named.table) if note not in said]
        said += notes
        yield Items.bullets("", notes)
        yield Picture(
            partial(
                subgroups_plot,
                *(study, analysis, named, effect, hypothesis),
                estimator_name,
            ),
            "Forest plot of the effect in each subgroup",
            "The same results. An arrow marks an interval that goes past the axis.",
        )


def _named(findings: Findings, table: pd.DataFrame) -> pd.DataFrame:
    study = findings.study
    columns = {c: column_name(study, c) for c in table.index.unique("variable")}
    if len(set(columns.values())) < len(columns):  # or two would merge into one
        columns = {column: f"{name} ({column})" for column, name in columns.items()}
    keys = [
        (columns[column], level_name(study, column, level), estimator)
        for column, level, estimator in table.index
    ]
    return table.set_axis(pd.MultiIndex.from_tuples(keys, names=table.index.names))


def _table(findings: Findings, effect: Estimand, subgroups: Subgroups) -> Table:
    shown = compared_estimators(findings)
    counts = COUNTS if findings.has_source else COUNTS[:2]

    def line(pair: pd.DataFrame) -> list[str]:
        # With the overall rows, so that a subgroup has no fewer decimals than they.
        rows = pd.concat([pair.loc[shown], subgroups.overall])
        return [
            *(f"{pair[count].iloc[0]:,}" for count in counts),
            *estimates_with_intervals(findings, rows)[: len(shown)],
        ]

    rows = [["All patients", "", *line(subgroups.overall)]]
    for variable, of_variable in subgroups.table.groupby(level=0, sort=False):
        for at in range(0, len(of_variable), 2):
            pair = of_variable.iloc[at : at + 2]
            level, pair = pair.index[0][1], pair.droplevel([0, 1])
            rows.append([variable * (not at), level, *line(pair)])
        tests = pair["interaction_pvalue"][shown]
        pvalues = [Numbers(pvalue_text(p), pvalue=p) for p in tests]
        rows.append(["", "Interaction p-value", *[""] * len(counts), *pvalues])
    headers = ["", "Subgroup", *("Treated", "Control", "External")[: len(counts)]]
    return Table(
        effect_title(findings, effect, "by subgroup"),
        [*headers, *(estimator_name(name) for name in shown)],
        rows,
        n_labels=2,
        groups_across=True,
        has_subheadings=True,
    )


def _notes(table: pd.DataFrame) -> list[str]:
    return [
        f"{variable}, {level}. {note}"
        for (variable, level, _), note in table["note"].iloc[::2].items()
        if note
    ]
