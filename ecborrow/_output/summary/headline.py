"""The effect in sentences, which leads both summaries and a notebook's display."""

import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.summary.estimates import shown_rows
from ecborrow._output.tables.layout import Block, Items
from ecborrow._output.words.effect import (
    against_control,
    cut_short_text,
    effect_text,
    hypothesis_text,
    interval_kind,
    interval_text,
    level_to_clear,
    reliance_text,
    score_text,
)
from ecborrow._output.words.follow_up import borrowed_until_text
from ecborrow._output.words.formats import level_text, pvalue_phrase
from ecborrow._output.words.guarantee import (
    capped_pvalue_text,
    exact_test_text,
    guarantee_text,
)
from ecborrow._output.words.published import how_many
from ecborrow._shared.phrases import counted

_WHOLE = "whole trial"


def summary_title(findings: Findings) -> str:
    kind = "Borrowing external controls" if findings.has_source else "The trial alone"
    if published := findings.study.spec.published:
        kind = f"Borrowing from {how_many(published)}"
    return f"{kind}: {findings.study.formulas.left.text}"


def headline_blocks(findings: Findings) -> dict[str, Block]:
    return {"headline": headline(findings)}


def headline(findings: Findings) -> Items:
    analysis, hypothesis = findings.analysis, findings.hypothesis
    contrast, items = analysis.contrast, []
    for effect in analysis.sample.effects:
        sentences = [
            *_results(findings, effect),
            score_text(findings, effect),
            reliance_text(findings, effect),
            capped_pvalue_text(findings, effect),
            exact_test_text(findings, effect),
        ]
        items.append((effect.label, list(filter(None, sentences))))
    if cut := cut_short_text(findings) or borrowed_until_text(findings.study):
        items.append(("follow-up", [cut]))
    if tested := hypothesis_text(analysis, hypothesis):
        items.append(("test", [tested]))
    if analysis.options.max_inflation is not None and findings.has_source:
        items.append(("cap", [guarantee_text(findings)]))
    way = against_control("treated", contrast.is_ratio)
    return Items(f"Effect ({contrast.measure}: {way})", items)


def result_repr(findings: Findings) -> str:
    """Each effect's main result, on one line."""
    analysis = findings.analysis
    name = SHRINKAGE if findings.has_source else TRIAL_ONLY
    results = []
    for effect in analysis.sample.effects:
        numbers = _numbers(findings, shown_rows(analysis, findings.estimates, effect))
        arm = "" if effect.arm is None else f"[{effect.arm}]"
        results.append(f"{analysis.contrast.measure}{arm} {numbers[name]}")
    text = ", ".join(results)
    if findings.cautions:
        text += f"; {counted(len(findings.cautions), 'warning')} in .notes"
    return f"<ecborrow.Results of '{findings.study.formulas.text('outcome')}': {text}>"


def _results(findings: Findings, effect: Estimand) -> list[str]:
    rows = shown_rows(findings.analysis, findings.estimates, effect)
    if whole := findings.whole_trial:
        rows = pd.concat([rows, whole.estimates.loc[[effect.label]].set_axis([_WHOLE])])
    numbers = _numbers(findings, rows)
    return [
        f"{numbers[name]} {how}"
        for name, how in (
            (SHRINKAGE, "by shrinkage"),
            (TRIAL_ONLY, "from the trial only" + ", cut short" * bool(whole)),
            (_WHOLE, "from the whole trial only"),
        )
        if name in numbers
    ]


def _numbers(findings: Findings, rows: pd.DataFrame) -> dict[str, str]:
    analysis, hypothesis = findings.analysis, findings.hypothesis
    text, is_repeated = effect_text(analysis, rows), bool(analysis.options.looks)
    return {
        name: f"{text.estimate[name]} ({level_text(hypothesis.alpha)} "
        f"{interval_kind(analysis)}CI {interval_text(text.loc[name], hypothesis)}; "
        f"{pvalue_phrase(p, level_to_clear(p, hypothesis, is_repeated))})"
        for name, p in rows["pvalue"].items()
    }
