"""The sections of the summary, in order."""

from collections.abc import Callable, Sequence

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.summary.borrowing import borrowing_blocks
from ecborrow._output.summary.estimates import estimate_blocks
from ecborrow._output.summary.headline import headline_blocks
from ecborrow._output.summary.models import model_blocks
from ecborrow._output.tables.group_counts import group_table
from ecborrow._output.tables.layout import Block, Items
from ecborrow._output.tables.row_counts import row_table
from ecborrow._output.words.estimand import estimand_blocks
from ecborrow._output.words.monitoring import monitoring_blocks
from ecborrow._output.words.published import published_blocks


def _count_blocks(findings: Findings) -> dict[str, Block]:
    blocks: dict[str, Block] = {"rows": row_table(findings.study)}
    if groups := group_table(findings.study):
        blocks["groups"] = groups
    return blocks


# Each returns its blocks by name, or none if it has nothing to say of this fit.
SECTIONS: tuple[Callable[[Findings], dict[str, Block]], ...] = (
    monitoring_blocks,
    headline_blocks,
    estimand_blocks,
    _count_blocks,
    model_blocks,
    published_blocks,
    estimate_blocks,
    borrowing_blocks,
)


def summary_blocks(findings: Findings, notes: Sequence[str]) -> dict[str, Block]:
    blocks: dict[str, Block] = {}
    for section in SECTIONS:
        blocks |= section(findings)
    if notes:
        blocks["notes"] = Items.bullets("Notes", notes)
    return blocks
