"""Where a result came from, and how to repeat it."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from ecborrow._data.options import plan_file
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph
from ecborrow._output.report import sentences
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.plan_text import plan_text
from ecborrow._version import versions
from ecborrow.errors import EcborrowError

PAPER = (
    "Shan, Tu, Wang, Ying and Zhao, “Beyond Exchangeability: Distribution-Shift-Aware "
    "Integration of External Control Data in Randomized Trials”. The default guard and "
    "standard errors differ from the paper's, and the cap is not from it."
)


class Provenance(NamedTuple):
    """`checksums` has each input's SHA-256, under the word for it in `command`."""

    command: str = ""
    checksums: tuple[tuple[str, str], ...] = ()


def check_title(title: object) -> None:
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise EcborrowError(
            f"The title must be some text, not {title!r}. Leave it out for the default."
        )


def repeating(findings: Findings, provenance: Provenance) -> Iterator[Block]:
    spec, options = findings.study.spec, findings.analysis.options
    yield Heading("To repeat this analysis")
    yield Paragraph(
        "This report does not include the data. It does give labels, counts and other "
        "summaries, which can reveal a patient's values where a group is small."
    )
    yield Paragraph(sentences.repeating(findings, provenance.command))
    plan = plan_text(
        spec,
        options,
        borrows=findings.has_source,
        has_validation=findings.study.validation is not None,
    )
    yield Paragraph(plan, "code")
    identity = ["None: the plan calls a function of the analyst's, which could change."]
    if fingerprint := plan_file.fingerprint(spec, options):
        identity = [
            fingerprint,
            "It identifies the plan, not the data. It shows that the plan was fixed in "
            "advance only if it was recorded then.",
        ]
    items = [("Fingerprint", identity)]
    if files := [
        line
        for name, digest in provenance.checksums
        for line in (name, digest or "none, as it was not a regular file")
    ]:
        items.append(("Files (SHA-256)", files))
    items += [("Date", [str(date.today())]), versions_item(spec.learner)]
    if findings.has_source:
        items.append(("Method", [f"After {PAPER}"]))
    yield Items("", items)


def versions_item(learner: object = "glm") -> tuple[str, list[str]]:
    named = (f"{name}\u00a0{number}" for name, number in versions(learner).items())
    return "Versions", [", ".join(named)]
