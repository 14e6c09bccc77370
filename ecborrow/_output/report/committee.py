"""The page for a monitoring committee, which comes first at an interim look."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture
from ecborrow._output.plots.looks import looks_plot
from ecborrow._output.report.cells import capitalized
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.monitoring import monitoring_blocks


def monitoring(findings: Findings, title: str) -> Iterator[Block]:
    if not findings.looks:
        return
    yield Heading("For the monitoring committee", 1)
    yield Paragraph(f"{title}. Report of {date.today()}.", "small")
    for block in monitoring_blocks(findings).values():
        if isinstance(block, Items):
            yield Heading(block.title)
            yield replace(block, title="")
        else:
            yield capitalized(replace(block, headers=_spelled_out(block.headers)))
    yield Picture(
        lambda: looks_plot(findings),
        "Each look's statistic against the boundaries",
        "Open marks are boundaries still ahead, which move a little if a look comes "
        "early or late.",
    )


def _spelled_out(headers: Sequence[str]) -> list[str]:
    """The summary's are short, to fit its width."""
    longer = {"time": "information"}
    return [
        f"p of {before}" if header == "its p" else longer.get(header, header)
        for before, header in pairwise(["", *headers])
    ]
