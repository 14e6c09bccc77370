"""How far each estimate was shrunk, what that gained, and what drift can cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ecborrow._core.estimands import Estimand
from ecborrow._core.sources.published import ASSUMED
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.summary.estimates import shown_rows
from ecborrow._output.summary.models import assumes_no_concept_shift
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.words.follow_up import up_to
from ecborrow._output.words.formats import (
    Numbers,
    fixed,
    formatter,
    level_text,
    pvalue_phrase,
)
from ecborrow._output.words.guarantee import guarantee_text
from ecborrow._output.words.names import estimand_name
from ecborrow._output.words.published import DRIFT, pooling_items
from ecborrow._output.words.sources import furthest_sources, sources_table
from ecborrow._shared.phrases import counted

_TO_CAP = "To bound the type I error, fit with max_inflation=2, say."
_NO_CONCEPT_SHIFT = "Controls with the same covariates fare alike in every source."


def borrowing_blocks(findings: Findings) -> dict[str, Block]:
    blocks: dict[str, Block] = {}
    if findings.has_source:
        blocks["shrinkage"] = weights_table(findings)
    if findings.sources is not None:
        blocks["sources"] = sources_table(findings, findings.sources)
    if amount := amount_text(findings):
        items = [("Amount", [amount]), *drift_items(findings, advice=_TO_CAP)]
        blocks["borrowing"] = Items("Borrowing", items)
    return blocks


def weights_table(findings: Findings) -> TextTable:
    analysis, cells = findings.analysis, []
    for label, row in findings.shrinkage.iterrows():
        std_err = shown_rows(analysis, findings.estimates, label)["std_err"]
        difference = formatter(np.r_[row.difference, std_err], std_err)(row.difference)
        weights = map(
            fixed, (row.optimal_weight, row.guard, row.weight, row.variance_ratio)
        )
        cells.append([label, difference, fixed(row.drift_z, 2), *weights])
    several = findings.sources is not None
    how = "all the sources together" if several else "weight = optimal x guard"
    return TextTable(
        f"Shrinkage towards {analysis.baseline} ({analysis.options.rule} guard; {how})",
        [
            "estimand",
            "difference",
            "drift z",
            "optimal",
            "guard",
            "weight",
            "var ratio",
        ],
        cells,
    )


def only_borrowers(table: TextTable) -> TextTable:
    """The shrinkage table, less the estimands that have nothing to borrow."""
    at = table.headers.index("guard")
    return replace(table, rows=[row for row in table.rows if row[at]])


def amount_text(findings: Findings) -> str:
    analysis, amount = findings.analysis, findings.borrowed
    if not any(map(analysis.borrows, analysis.borrowing)):
        return ""
    if what := findings.constant_control:
        return f"{what} in the control arm, so nothing is borrowed for it."
    is_weighted = bool(analysis.models.weighted_sources)
    if not (amount.effective_size if is_weighted else findings.borrows_for_control):
        return "Nothing is borrowed for the control arm."
    weighted = (
        f"External rows carry {amount.external_share:.0%} of the augmented control "
        f"weight{up_to(findings.study)} (effective size "
        f"{amount.effective_size:,.0f}). "
    )
    shown = {"equivalent_controls": amount.equivalent_controls}
    if findings.published:
        share = amount.external_share
        text = f"In full borrowing, the forecast has a weight of {share:.0%} in the "
        text += f"control mean. After shrinkage, {_gain(findings)}."
        return Numbers(text, **shown, external_percent=100 * share)
    if is_weighted:
        shown["external_percent"] = 100 * amount.external_share
        shown["effective_size"] = amount.effective_size
    text = f"{weighted * is_weighted}After shrinkage, {_gain(findings)}."
    return Numbers(text, **shown)


def _gain(findings: Findings) -> str:
    if not (worth := round(findings.borrowed.equivalent_controls)):
        if findings.published:
            return "it still moves that mean, but makes it no more precise"
        return "they still move the control mean, but make it no more precise"
    gain = f"the gain is worth {counted(worth, 'more trial control')}"
    if (inflation := findings.analysis.options.max_inflation) is None:
        return gain
    kept = "none" if inflation == 1 else "only part"
    return (
        f"{gain}. A capped interval keeps {kept} of the gain, and need not be centred "
        "on its estimate"
    )


def brief_items(findings: Findings) -> list[tuple[str, list[str]]]:
    """For the short summary. Empty if no effect borrows."""
    if not findings.overview.borrowing:
        return []
    is_capped = findings.analysis.options.max_inflation is not None
    gain = "The control mean is no more precise for it."
    if worth := round(findings.borrowed.equivalent_controls):
        before = ", before the cap" * is_capped
        gain = f"Worth {counted(worth, 'more trial control')}{before}."
    items = [("Gain", [gain])]
    study, weighted = findings.study, findings.analysis.models.weighted_sources
    if (
        weighted
        and not study.spec.borrows_score_only
        and assumes_no_concept_shift(study)
    ):
        items.append(("Assumes", [_NO_CONCEPT_SHIFT]))
    meaning = "Drift is a shift in the external outcomes that the models miss."
    if pooling := findings.published:
        meaning = f"Drift is {DRIFT}."
        items += [
            pooling_items(findings, pooling)[0],
            ("Assumes", [f"That {ASSUMED}."]),
        ]
    if drift := dict(drift_items(findings)):
        items.append(("Drift", [f"{meaning} {drift['Drift test'][0]}"]))
        if not is_capped:
            items.append(("Cap", [guarantee_text(findings)]))
    return items


def drift_items(
    findings: Findings, named: Callable[[Estimand], str] = str, advice: str = ""
) -> list[tuple[str, list[str]]]:
    """The `advice` is for a fit with no cap."""
    analysis, hypothesis = findings.analysis, findings.hypothesis
    shown = list(filter(analysis.has_own_weight, analysis.sample.effects))
    if len(shown) < len(analysis.sample.effects):
        shown += analysis.sample.arm_codes
    if not (shown := list(filter(findings.drift_matters, shown))):
        return []
    drift = findings.shrinkage.loc[list(map(str, shown))].assign(source="")
    if findings.sources is not None:  # together, their drifts can cancel
        drift = furthest_sources(findings.sources).loc[drift.index]
    tests: list[str] = [
        Numbers(
            f"For {named(estimand)}, {row.source}z = {fixed(row.drift_z, 2)} "
            f"({pvalue_phrase(row.drift_pvalue)}).",
            estimand_name(findings.study, estimand),
            z=row.drift_z,
            pvalue=row.drift_pvalue,
        )
        for estimand, row in zip(shown, drift.itertuples(), strict=True)
    ]
    if (drift["drift_pvalue"] > hypothesis.alpha).any():
        tests.append("A moderate drift can escape this test.")
    level = "one-sided " * hypothesis.shows_both_limits + level_text(hypothesis.alpha)
    worst = findings.worst_case(shown).loc[drift.index]
    cases: list[str] = [
        Numbers(
            f"For {named(estimand)}, a bias of {row.bias:.3g} in the augmented "
            f"estimate would lower the {level} interval's coverage to "
            f"{row.coverage:.1%}.",
            estimand_name(findings.study, estimand),
            bias=row.bias,
            coverage_percent=100 * row.coverage,
        )
        for estimand, row in zip(shown, worst.itertuples(), strict=True)
    ]
    cases.append(
        "This is only a guide, to sources that drift together."
        if findings.sources is not None
        else "In large samples, drift cannot lower it further."
    )
    if findings.looks:
        cases.append("That is for a trial with no other look.")
    if analysis.options.max_inflation == 1:
        cases = ["No drift can lower the coverage, which is the trial's own."]
    if analysis.options.max_inflation is None:
        cases.append(advice)
    return [
        ("Drift test", [Numbers.joined(*tests)]),
        ("Worst case", [Numbers.joined(*cases)]),
    ]
