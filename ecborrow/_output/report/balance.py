"""How alike the trial's and the external patients are, before and after weighting."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture, Table
from ecborrow._output.plots.balance import balance_plot
from ecborrow._output.plots.overlap import overlap_plot
from ecborrow._output.report import sentences
from ecborrow._output.words.covariates import balance_rows, in_words
from ecborrow._output.words.formats import Numbers
from ecborrow._output.words.names import level_name


def balance(findings: Findings) -> Iterator[Block]:
    if findings.balance is None:
        return
    yield Heading("Balance and overlap")
    if findings.balance.empty:
        yield Paragraph("No formula has a covariate, so there is no balance to show.")
    else:
        table = _labelled(findings.study, findings.balance)
        yield Paragraph(
            Numbers.joined(
                sentences.balance(table),
                "Balance in these covariates does not show that the sources agree in "
                "others, or in their outcomes.",
            )
        )
        yield Picture(
            lambda: balance_plot(table),
            "Standardized differences before and after weighting",
            "The trial's mean minus the external mean, over the root of the two "
            "sources' average variance. Weighting gives each external patient the odds "
            "k / (1 − k) from the covariate shift, and leaves that denominator alone.",
        )
        yield _means(table)
    yield Picture(
        lambda: overlap_plot(findings.overlaps),
        "Histograms of the two shifts' probabilities, by source",
        "The covariate shift gives each patient a chance k of being in the trial, and "
        "the concept shift gives each control such a chance, ρ. External patients can "
        "stand in for the trial's only where both sources have bars. Full borrowing "
        "weights each control's residual by ρ, so those near 0 count for little.",
    )


def _labelled(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    table = in_words(table, study.formulas.covariates, study.column_labels)
    if table.index.nlevels == 1:
        return table
    source = partial(level_name, study, str(study.formulas.source))
    return table.rename(index=source, level="source")


def _means(table: pd.DataFrame) -> Table:
    title = "Means, and standardized differences"
    if table["std_dev"].isna().all():
        title += f" (no means for a source of under {FEWEST_AVERAGED} rows)"
    headers = ["Covariate", "Trial", "External", "External, weighted"]
    headers += ["Difference before", "Difference after"]
    return Table(title, headers, balance_rows(table), groups_across=True)
