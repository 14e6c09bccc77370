"""The methods that a report gives for context: comparators and the tipping point."""

from collections.abc import Iterator

from ecborrow._core.estimators import (
    ESTIMATORS,
    MAIN_ESTIMATORS,
    SHRINKAGE,
)
from ecborrow._core.options import SCORE
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Table
from ecborrow._output.report import sentences
from ecborrow._output.report.cells import estimate_cells, estimate_headers
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.formats import sentence_case
from ecborrow._output.words.names import (
    arm_name,
    estimator_name,
)


def other_methods(findings: Findings) -> Iterator[Block]:
    if not findings.has_source:
        return
    borrowing = list(filter(findings.analysis.borrows, findings.effects))
    if borrowing or not findings.published:
        yield Heading("Other methods")
    if not findings.published:  # the comparators need patients' rows
        yield from _comparators(findings)
    if borrowing:
        meaning = (
            "A bias-aware interval uses no guard and no cap, and instead allows for "
            "any bias up to a stated size."
            + " It is of Wald's kind, which can be too short in a small trial."
            * (findings.analysis.options.interval == SCORE)
            + " It is not adjusted for the interim looks." * bool(findings.looks)
        )
        points = [sentences.tipping(findings, one) for one in borrowing]
        yield Items("", [("Tipping point", [meaning, *points])])


def _comparators(findings: Findings) -> Iterator[Block]:
    study, analysis = findings.study, findings.analysis
    # The others need the external outcomes at the analysed time.
    names = MAIN_ESTIMATORS if study.sample.is_past_until else [*ESTIMATORS]
    tables = {one: rows.loc[names] for one, rows in findings.comparisons.items()}
    methods = {name: ESTIMATORS[name] for name in names}
    yield Paragraph(
        "These are for context: choosing among them after seeing the results would "
        "invalidate the intervals. Those marked * can be badly biased by the external "
        "patients, however narrow their intervals."
        + " The first four have score intervals, and the others Wald's."
        * (analysis.options.interval == SCORE and names != MAIN_ESTIMATORS)
    )
    for one, numbers in tables.items():
        cells = estimate_cells(findings, numbers, as_ratio=analysis.contrast.is_ratio)
        rows = [
            [estimator_name(name) + " *" * method.unguarded, method.description, *row]
            for (name, method), row in zip(methods.items(), cells, strict=True)
        ]
        yield Table(
            sentence_case(
                f"{analysis.contrast.measure} by each method: {arm_name(study, one)} "
                "against control"
            ),
            ["Method", "What it does", *estimate_headers(findings)],
            rows,
            n_labels=2,
            main_rows=[[*ESTIMATORS].index(SHRINKAGE)],
        )
    if any(rows["estimate"].isna().any() for rows in tables.values()):
        yield Paragraph(
            "A method has no estimate where the sources do not overlap, or an arm mean "
            "is outside the range of the contrast.",
            "small",
        )
