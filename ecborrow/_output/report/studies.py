"""The published control arms, and the forecast that they make."""

from collections.abc import Iterator
from dataclasses import replace

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture
from ecborrow._output.plots.studies import control_intervals, studies_plot
from ecborrow._output.report.cells import capitalized, plotted_numbers
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.published import pooling_items, studies_table


def published_studies(findings: Findings) -> Iterator[Block]:
    if (pooling := findings.published) is None:
        return
    yield Heading("Published studies")
    table = capitalized(studies_table(pooling))
    headers = [name.replace("Std err", "Standard error") for name in table.headers]
    yield replace(table, headers=headers)
    if pooling.is_usable and (meaning := _errors_meaning(findings)):
        yield Paragraph(meaning, "small")
    yield Items("", pooling_items(findings, pooling))
    if not pooling.is_usable:
        return
    intervals = control_intervals(findings)
    yield Picture(
        lambda: studies_plot(findings),
        "Forest plot of the published control arms and this trial's",
        "A square's area shows the study's weight. The forecast's interval is for this "
        "trial's true control mean, so it allows for how much studies differ. Where "
        "the trial's own controls lie far from it, little is borrowed.",
        plotted_numbers(
            "Control means",
            {("Control mean", str(name)): row for name, row in intervals.iterrows()},
        ),
    )


def _errors_meaning(findings: Findings) -> str:
    """Why a standard error here may not be the one that its study reports."""
    published, pooling = findings.study.spec.published, findings.published
    assert published is not None
    assert pooling is not None
    counts = "Each standard error rests on the share of events over all the studies."
    adjusted = "The standard errors leave out the variance that the covariates explain."
    sentences = [
        counts * ("events" in published.studies[0]),
        adjusted * bool(pooling.slopes),
    ]
    return " ".join(filter(None, sentences))
