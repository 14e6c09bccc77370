"""How much was borrowed, and what drift in the external outcomes could do."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture
from ecborrow._output.plots.sensitivity import sensitivity_plot
from ecborrow._output.report import sentences
from ecborrow._output.report.cells import with_estimands_named
from ecborrow._output.summary.borrowing import (
    amount_text,
    drift_items,
    only_borrowers,
    weights_table,
)
from ecborrow._output.tables.layout import Items
from ecborrow._output.words.names import (
    arm_name,
    estimand_phrase,
    estimator_name,
    in_time_unit,
    level_name,
)
from ecborrow._output.words.published import DRIFT
from ecborrow._output.words.sources import sources_table


def amount_borrowed(findings: Findings) -> Iterator[Block]:
    if not findings.has_source:
        return
    study, baseline = findings.study, sentences.baseline_name(findings)
    yield Heading("Amount borrowed")
    if not (amount := amount_text(findings)):
        yield Paragraph("Nothing was borrowed. The notes below say why.")
        return
    yield Paragraph(in_time_unit(study, amount))
    totals = ""
    if findings.sources is not None:
        name = partial(level_name, study, str(study.formulas.source))
        sources = findings.sources.rename(index=name, level="source")
        yield with_estimands_named(findings, sources_table(findings, sources))
        totals = (
            " The weights here are totals: the estimate moves by each source's own "
            "weight times its own difference."
        )
    table = with_estimands_named(findings, only_borrowers(weights_table(findings)))
    headers = [
        *table.headers[:3],
        "Optimal weight",
        "Guard",
        "Weight",
        "Variance ratio",
    ]
    title = f"Shrinkage ({findings.analysis.options.rule} guard)"
    yield replace(table, title=title, headers=headers)
    optimal = (
        "It is a regression slope, so it can be above 1 or below 0, and the estimate "
        "then lies outside those two."
    )
    if findings.published:
        optimal = "It is 1, as full borrowing already weighs the forecast in that way."
    yield Paragraph(
        f"The difference is full borrowing minus {baseline}"
        f"{', on the log scale for an effect' * findings.analysis.contrast.is_ratio}. "
        "The optimal weight would give the least variance if there were no drift. "
        f"{optimal} The guard multiplies it, and runs from 1 (open) to 0 "
        "(shut). The variance ratio is the variance with borrowing over that "
        f"without.{totals}",
        "small",
    )


def drift(findings: Findings) -> Iterator[Block]:
    if not findings.has_source:
        return
    study, analysis = findings.study, findings.analysis
    yield Heading("Drift")
    if not (borrowing := list(filter(analysis.borrows, findings.effects))):
        yield Paragraph(
            "Nothing was borrowed for the effect, so there is no drift to assess."
        )
        return
    meaning = "a shift in the external outcomes that the analysis misses"
    yield Paragraph(
        f"Drift is {DRIFT if findings.published else meaning}, and bias is what it "
        "does to an estimate. The guard is built to remove a large drift; a moderate "
        "one can get past it."
    )
    tipping = [sentences.drift_needed(findings, effect) for effect in borrowing]
    tests = drift_items(findings, partial(estimand_phrase, study))
    yield Items("", [("Tipping drift", tipping), *tests])
    for effect, finding in findings.effects.items():
        if (curve := finding.sensitivity) is not None:
            arm = f"{arm_name(study, effect)} against control. "
            yield Picture(
                partial(
                    sensitivity_plot,
                    *(study, analysis, curve, effect, findings.hypothesis),
                    estimator_name,
                ),
                "The effect against the supposed drift",
                f"{arm * (effect.arm is not None)}Each point repeats the analysis, "
                "supposing that the external outcomes are too high by that "
                "amount; 0 is the analysis as reported. Where the estimate with "
                f"borrowing bends back to {sentences.baseline_name(findings)}, the "
                "guard is shutting.",
            )
        elif finding.failure:
            yield Paragraph(
                f"The analysis of {estimand_phrase(study, effect)} could not be "
                f"repeated under supposed drifts. {finding.failure}"
            )
