"""What the analysis assumes, and its notes."""

from collections.abc import Iterator

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph
from ecborrow._output.summary.models import model_items
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.names import (
    in_time_unit,
    with_visits_named,
)


def assumptions(findings: Findings) -> Iterator[Block]:
    yield Heading("Assumptions")
    yield Paragraph(
        "Every estimate assumes that the trial was randomized and that patients are "
        "independent."
        + " Borrowing also relies on two models of how the sources differ: in their "
        "patients (the covariate shift), and in the outcomes of similar untreated "
        "patients (the concept shift)."
        * bool(findings.analysis.models.weighted_sources)
    )
    study = findings.study
    items = [
        (term, [with_visits_named(study, in_time_unit(study, t)) for t in paragraphs])
        for term, paragraphs in model_items(findings)
    ]
    yield Items("", items)


def notes(findings: Findings) -> Iterator[Block]:
    texts = [*(f"Warning. {text}" for text in findings.warnings), *findings.remarks]
    yield Heading("Notes")
    yield Items.bullets("", texts) if texts else Paragraph("None.")
