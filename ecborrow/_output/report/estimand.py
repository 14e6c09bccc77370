"""The estimand, with each group's intercurrent events."""

from collections.abc import Iterator
from dataclasses import replace

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.estimand import estimand_items, event_table
from ecborrow._output.words.names import group_names


def estimand(findings: Findings) -> Iterator[Block]:
    if (study := findings.study).spec.intercurrent:
        yield Heading("Estimand")
        yield Items("", estimand_items(findings))
        table = event_table(study, group_names(study))
        yield replace(table, headers=["Group", *table.headers[1:]])
