"""The sections of a fit's report, in order. One with nothing to say is left out."""

from collections.abc import Mapping

from ecborrow._core.estimands import Estimand
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.subgroups import Subgroups
from ecborrow._output.document.blocks import Document
from ecborrow._output.report.assumptions import assumptions, notes
from ecborrow._output.report.balance import balance
from ecborrow._output.report.borrowing import amount_borrowed, drift
from ecborrow._output.report.committee import monitoring
from ecborrow._output.report.effect import effect
from ecborrow._output.report.estimand import estimand
from ecborrow._output.report.first_page import default_title, first_page
from ecborrow._output.report.missing_outcomes import missing_outcomes
from ecborrow._output.report.other_methods import other_methods
from ecborrow._output.report.patients import baseline, flow
from ecborrow._output.report.provenance import Provenance, repeating
from ecborrow._output.report.studies import published_studies
from ecborrow._output.report.subgroups import in_subgroups
from ecborrow._output.report.supporting import supporting_analyses


def fit_report(
    findings: Findings,
    title: str | None,
    subgroups: Mapping[Estimand, Subgroups],
    provenance: Provenance,
) -> Document:
    title = title or default_title(findings)
    sections = {
        "monitoring": monitoring(findings, title),
        "overview": first_page(findings, title),
        "estimand": estimand(findings),
        "flow": flow(findings),
        "baseline": baseline(findings),
        "studies": published_studies(findings),
        "supporting": supporting_analyses(findings),
        "subgroups": in_subgroups(findings, subgroups),
        "effect": effect(findings),
        "assumptions": assumptions(findings),
        "missing": missing_outcomes(findings),
        "borrowed": amount_borrowed(findings),
        "drift": drift(findings),
        "balance": balance(findings),
        "notes": notes(findings),
        "repeat": repeating(findings, provenance),
        "comparators": other_methods(findings),
    }
    own_pages = ["monitoring", "overview"] if len(findings.effects) == 1 else []
    return Document.of(title, sections, own_pages)
