"""The full summary, and the short one that fits a screen."""

from dataclasses import replace

from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.notes import OWN_WEIGHTS
from ecborrow._output.summary.borrowing import brief_items, only_borrowers
from ecborrow._output.summary.estimates import without_repeats
from ecborrow._output.summary.glossary import glossary
from ecborrow._output.summary.headline import summary_title
from ecborrow._output.summary.sections import summary_blocks
from ecborrow._output.summary.summary import Summary
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.tables.row_counts import rows_analysed
from ecborrow._output.words.estimand import events_line
from ecborrow._shared.phrases import counted

_CONDENSED = {
    "estimates": without_repeats,
    "ratios": without_repeats,
    "shrinkage": only_borrowers,
}
_LONGEST_LINE = 68
_OF_THE_STANDING = ("Progress", "Recommendation")
_OF_THE_OUTCOME = ("Estimand", "Visit")


def full_summary(findings: Findings, notes: list[str]) -> Summary:
    blocks = _blocks(findings, notes)
    tables = _tables(blocks)
    for name, condense in _CONDENSED.items():
        if name in tables:
            blocks[name] = table = condense(tables[name])
            if not table.rows:
                del blocks[name]
    if len(tables["rows"].headers) == 2:  # every row was analysed, so a line will do
        blocks["headline"] = _with_rows(blocks["headline"], findings)
        del blocks["rows"]
    words = glossary(findings, notes, has_weights="shrinkage" in blocks)
    shown = [*blocks.values(), words]
    return Summary(summary_title(findings), shown, tables.values())


def short_summary(findings: Findings, notes: list[str]) -> Summary:
    """It keeps every note, as any of them may change the reading."""
    blocks = _blocks(findings, notes)
    shown: list[Block] = []
    if isinstance(standing := blocks.get("standing"), Items):
        items = [item for item in standing.items if item[0] in _OF_THE_STANDING]
        shown.append(replace(standing, items=items))
    headline = _with_rows(blocks["headline"], findings)
    shown.append(replace(headline, items=[*headline.items, *_outcome_items(findings)]))
    if borrowing := brief_items(findings):
        title = "Borrowing (shrinkage borrows less as the sources disagree)"
        shown.append(Items(title, borrowing))
    if "notes" in blocks:
        shown.append(blocks["notes"])
    return Summary(summary_title(findings), shown, _tables(blocks).values())


def _blocks(findings: Findings, notes: list[str]) -> dict[str, Block]:
    """One note only explains a word, so the glossary has it."""
    return summary_blocks(findings, [note for note in notes if note != OWN_WEIGHTS])


def _tables(blocks: dict[str, Block]) -> dict[str, TextTable]:
    """The first two are where statsmodels has its counts and its coefficients."""
    ordered = {name: blocks[name] for name in ("rows", "estimates", *blocks)}
    return {name: one for name, one in ordered.items() if isinstance(one, TextTable)}


def _outcome_items(findings: Findings) -> list[tuple[str, list[str]]]:
    """Without these, a reader would not know what the effect is on."""
    sample = findings.study.sample
    said = sample.endpoint.words.assumptions(findings.study.groups)
    items = [(name.lower(), [*said[name]]) for name in _OF_THE_OUTCOME if name in said]
    if events := events_line(findings.study):
        items.append(("events", [events]))
    if imputed := (sample.imputed & sample.places.trial).sum():
        count = counted(imputed, "trial outcome")
        items.append(
            ("imputed", [f"{count}. The full summary says what that assumes."])
        )
    return items


def _with_rows(headline: Block, findings: Findings) -> Items:
    assert isinstance(headline, Items)
    line = ", ".join(counts := rows_analysed(findings.study))
    rows = "analysed", [line] if len(line) <= _LONGEST_LINE else counts
    return replace(headline, items=[*headline.items, rows])
