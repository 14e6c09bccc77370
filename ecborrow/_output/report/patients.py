"""Who was analysed: the flow of patients, and their characteristics at baseline."""

from collections.abc import Iterator

from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED, FEWEST_RANKED
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Table
from ecborrow._output.tables.baseline import baseline_lines
from ecborrow._output.tables.layout import Items
from ecborrow._output.tables.row_counts import flow_table, patient_items
from ecborrow._output.words.names import group_names


def flow(findings: Findings) -> Iterator[Block]:
    table = flow_table(findings.study)
    yield Heading("Flow of patients")
    yield Table("", table.headers, table.rows, groups_across=True)
    if len(table.rows) == 1:
        yield Paragraph("Every row of the data was analysed.")
    yield Items("", patient_items(findings.study))


def baseline(findings: Findings) -> Iterator[Block]:
    lines = baseline_lines(findings.study)
    yield Heading("Patients at baseline")
    if len(lines) == 1:
        yield Paragraph("The analysis uses no baseline characteristic.")
        return
    rows, previous = [["Patients", "", *lines.pop(("Patients", "n"))]], ""
    for (variable, statistic), cells in lines.items():
        rows.append([variable * (variable != previous), statistic, *cells])
        previous = variable
    headers = ["", "Characteristic", *group_names(findings.study).values()]
    yield Table("", headers, rows, 2, groups_across=True, has_subheadings=True)
    yield Paragraph(
        "These are the analysed patients, and the characteristics that the analysis "
        "uses. No value is imputed here, and percentages are of the known values. SD "
        "is the standard deviation, and Q1 and Q3 are the quartiles. To protect "
        f"patients, nothing is given for under {FEWEST_AVERAGED} values, and no "
        f"quartiles for under {FEWEST_RANKED}.",
        "small",
    )
