"""The report's first page, for a clinician. It uses no term of the method.

It cannot know whether a higher outcome is better, so it never says which arm did well.
"""

import re
from collections.abc import Iterator
from datetime import date

import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY, UNADJUSTED
from ecborrow._core.imputation.strategies import sets_aside
from ecborrow._core.sources.published import ASSUMED
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED
from ecborrow._output.document.blocks import Block, Heading, Lead, Leads, Paragraph
from ecborrow._output.report.natural_plot import (
    external_name,
    natural_plot,
    with_external,
)
from ecborrow._output.report.plain_effect import PlainEffect
from ecborrow._output.summary.models import assumes_no_concept_shift
from ecborrow._output.tables.baseline import WITHHELD
from ecborrow._output.tables.group_counts import group_cells
from ecborrow._output.tables.layout import Items, TextTable
from ecborrow._output.words.effect import cut_short_text
from ecborrow._output.words.estimand import events_line
from ecborrow._output.words.follow_up import borrowed_until_text
from ecborrow._output.words.formats import Numbers
from ecborrow._output.words.guarantee import Guarantee, exact_test_text, is_unconfirmed
from ecborrow._output.words.names import (
    estimand_name,
    group_names,
    in_time_unit,
    plain_words,
)
from ecborrow._output.words.published import how_many
from ecborrow._shared.phrases import counted, listing

_RESTS = "The conclusion rests on them"
_DOES_NOT_REST = "The conclusion does not rest on them"
_UNCONFIRMED = (
    "Do not rely on this: it rests on an approximation, and the exact test below, "
    "which holds in a trial of any size, is not significant."
)
_FRAGILE = (
    "Do not rely on this: a kind of confidence interval that is more accurate in small "
    "trials (the score interval) leads to another conclusion."
)


def default_title(findings: Findings) -> str:
    return f"Treatment effect: {PlainEffect.of(findings).outcome}"


def first_page(findings: Findings, title: str) -> Iterator[Block]:
    study, scale = findings.study, PlainEffect.of(findings)
    yield Heading(title, 1)
    yield Paragraph(
        f"Report of {date.today()}. The patients are described after this page, and "
        "the methods in the statistical appendix.",
        "small",
    )
    if count := len(findings.warnings):
        text = (
            f"This analysis raised {counted(count, 'warning')}. Have a statistician "
            "read the notes in the appendix before you rely on this page."
        )
        yield Paragraph(Numbers(text, warnings=count), "warning")

    yield Heading("What was compared")
    outcome = f"{scale.outcome}.{_glosses(study, scale)} {plain_words(study).meaning}"
    outcome = re.sub("^time to event", "Time to event", outcome)
    compared = [("Patients", [_who(study)]), ("Outcome", [outcome])]
    if cut := cut_short_text(findings):
        compared.append(("Follow-up", [cut]))
    if until := borrowed_until_text(study):
        text = f"{until} The table counts the external patients only that far."
        compared.append(("Follow-up", [in_time_unit(study, text)]))
    if events := events_line(study):
        text = f"{events}. The section on the estimand says what each means."
        compared.append(("Events", [f"After randomization: {text}"]))
    if imputed := _imputed(study):
        compared.append(("Missing outcomes", [imputed]))
    yield Items("", compared)
    yield _groups(study)

    yield Heading("Result")
    yield Paragraph(f"{scale.heading} {_adjustment(findings)}")
    for effect in findings.effects:
        if len(findings.effects) > 1:
            yield Heading(group_names(study)[effect.treated.label], 3)
        yield _leads(findings, scale, effect)
        yield _reading(findings, scale, effect)
    risks = [("Guarantee", [_guarantee(findings)])]
    if findings.overview.borrowing:
        risks.insert(0, ("Assumption", [_assumption(study)]))
    yield Items("", risks)
    yield natural_plot(findings, scale)


def _who(study: Study) -> str:
    places, arms = study.sample.places, len(study.sample.effects)
    treated = "a treated arm" if arms == 1 else f"each of {arms} treated arms"
    sentences = [
        f"{places.trial.sum():,} patients of a randomized trial were analysed, to "
        f"compare {treated} with its control arm."
    ]
    if external := places.external.sum():
        sources = len(study.labels.external_sources)
        sentences.append(
            f"The analysis also had {counted(external, 'external control patient')}"
            f"{f' from {sources} sources' * (sources > 1)}, not randomized in this "
            "trial. The effect is for patients like the trial's."
        )
    elif published := study.spec.published:
        sentences.append(
            f"The analysis also had the control results of {how_many(published)}."
        )
    else:
        sentences.append("There were no external patients.")
    lost = sum(group.trial.sum() for group in study.patients.excluded.values())
    if lost:
        sentences.append(
            f"Missing values left out {counted(lost, 'more trial patient')}, which can "
            "bias the result."
        )
    if study.spec.conditions:
        sentences.append("The plan selects part of the data: see the flow of patients.")
    counts = {"trial": places.trial.sum(), "external": external, "left_out": lost}
    return Numbers(" ".join(sentences), **counts)


def _glosses(study: Study, scale: PlainEffect) -> str:
    """The labels of the columns in an outcome that is an expression."""
    return "".join(
        f" {name} is “{text}”."
        for name in study.formulas.left.as_written.columns
        if (text := study.column_labels.get(name))
        and text not in scale.outcome
        and name in re.findall(r"[\w.]+", scale.outcome)
    )


def _imputed(study: Study) -> str:
    imputed, places = study.sample.imputed, study.sample.places
    if not imputed.any():
        return ""
    counts = {
        "trial": (imputed & places.trial).sum(),
        "external": (imputed & places.external).sum(),
    }
    whose = [counted(n, f"{source} patient") for source, n in counts.items() if n]
    missing, like = "missing", "like similar ones who were observed"
    if study.spec.intercurrent:
        missing = (
            "missing or set aside" if sets_aside(study.spec.intercurrent) else missing
        )
        like = "as the events' strategies say, and otherwise like similar patients"
    return Numbers(
        f"The outcome is {missing} for {' and '.join(whose)}, and was imputed "
        "(predicted from their other data). The results assume that these patients "
        f"fared {like}, which the data cannot check.",
        **counts,
    )


def _groups(study: Study) -> TextTable:
    names, cells = group_names(study), group_cells(study)
    headers = [key for key in next(iter(cells.values()), ()) if key != "patients"]
    rows = []
    for group in study.groups:
        is_tiny = group.rows.sum() < FEWEST_AVERAGED
        shown = (WITHHELD if is_tiny else cells[group.key][key] for key in headers)
        rows.append([names[group.key], f"{group.rows.sum():,}", *shown])
    unit = f" ({study.time_unit})" * bool(study.time_unit)
    titles = [key.capitalize() + unit * ("follow-up" in key) for key in headers]
    return TextTable("", ["Group", "Patients", *titles], rows)


def _adjustment(findings: Findings) -> str:
    study = findings.study
    columns = (c for v in study.formulas.outcome.inputs for c in v.columns)
    names = [study.column_labels.get(c, c) for c in dict.fromkeys(columns)]
    if not names:
        return ""
    which = listing(names, quote=False)
    if findings.analysis.baseline == UNADJUSTED:
        return f"The result from the trial alone is adjusted for {which}."
    return f"Adjusted for {which}."


def _is_measurable(findings: Findings, effect: Estimand) -> bool:
    pvalues = findings.comparisons[effect]["pvalue"][[SHRINKAGE, TRIAL_ONLY]]
    alone = findings.overview.alone["pvalue"][effect.label]
    return not pd.isna([*pvalues, alone]).any()


def _leads(findings: Findings, scale: PlainEffect, effect: Estimand) -> Leads:
    main = findings.estimates.loc[SHRINKAGE]
    tables = {SHRINKAGE: main, TRIAL_ONLY: findings.overview.alone}
    if whole := findings.whole_trial:
        tables["whole"] = whole.estimates
    rows = pd.concat(tables, names=["estimator"])
    # Every arm's figures, so that all have the same decimals.
    figures = scale.figures(rows.loc[:, [e.label for e in findings.effects], :])
    leads = {"Trial alone": figures[TRIAL_ONLY, effect.label]}
    if whole:
        leads = {
            "Trial alone, cut short": figures[TRIAL_ONLY, effect.label],
            "Whole trial alone": figures["whole", effect.label],
        }
    if findings.overview.uses_external(effect):
        name = f"{with_external(findings.study)} (main result)"
        leads = {name: figures[SHRINKAGE, effect.label]} | leads
    name = estimand_name(findings.study, effect)
    return Leads(name, [Lead(title, *shown) for title, shown in leads.items()])


def _reading(findings: Findings, scale: PlainEffect, effect: Estimand) -> Items:
    if _is_measurable(findings, effect):
        items = [("Conclusion", [scale.conclusion(findings.effects[effect].shrinkage)])]
        if findings.effects[effect].score_disagrees:
            items[0][1].append(_FRAGILE)
        elif is_unconfirmed(findings, effect):
            items[0][1].append(_UNCONFIRMED)
        if findings.has_source:
            answer = _reliance(findings, scale, effect)
            items.append((external_name(findings.study).capitalize(), [answer]))
    else:
        text = "None can be drawn: the outcomes vary too little to measure uncertainty."
        items = [("Conclusion", [text])]
    if exact := exact_test_text(findings, effect):
        items.append(("Exact test", [exact]))
    return Items("", items)


def _reliance(findings: Findings, scale: PlainEffect, effect: Estimand) -> str:
    if whole := findings.whole_trial:
        return _reliance_if_cut(
            findings.effects[effect].shrinkage, whole.conclusions[effect], scale
        )
    if not findings.overview.uses_external(effect):
        return f"{_DOES_NOT_REST}: they could add next to nothing, and were not used."
    finding = findings.effects[effect]
    alone = findings.overview.conclusion_alone(effect)
    if finding.shrinkage == alone:
        return f"{_DOES_NOT_REST}: the trial alone leads to the same one."
    if (
        findings.analysis.baseline == UNADJUSTED
        and finding.baseline == finding.shrinkage
    ):
        return (
            "The trial alone leads to the same conclusion if it is not adjusted, as "
            "the plan chose, but to another if it is adjusted, as above."
        )
    if not alone:
        return f"{_RESTS}: the trial alone does not show it."
    start = f"{_RESTS}: the trial alone shows that {scale.claim(alone)}"
    if finding.shrinkage:
        return f"{start}, which is the opposite."
    return (
        f"{start}, and adding the {external_name(findings.study)} loses that finding."
    )


def _reliance_if_cut(main: int, whole: int, scale: PlainEffect) -> str:
    if main == whole:
        return f"{_DOES_NOT_REST}: the whole trial alone leads to the same one."
    if not whole:
        return f"{_RESTS}: the whole trial alone does not show it."
    return (
        f"{_RESTS}, and on their short follow-up: the whole trial alone shows that "
        f"{scale.claim(whole)}."
    )


def _assumption(study: Study) -> str:
    what = "the analysis rightly describes how the external patients differ"
    if "concept_shift" in study.formulas.shifts and assumes_no_concept_shift(study):
        what = "external patients fare like similar control patients in the trial"
    if study.sample.published:
        what = ASSUMED
    return f"The main estimate can be biased unless {what}."


def _guarantee(findings: Findings) -> str:
    if not all(_is_measurable(findings, effect) for effect in findings.effects):
        return "None, as the uncertainty of a result could not be measured."
    chance = "the chance of a false-positive finding"
    guarantee = Guarantee.of(findings)
    usual = f"{guarantee.nominal}{guarantee.each_way}"
    cut = ", cut short" * bool(findings.whole_trial)
    differ = "the external patients differ from the trial's"
    if findings.published:
        differ = "the published studies differ from this trial"
    unlike = f"However much {differ}"
    if not findings.overview.borrowing:
        start = f"This is the trial's own analysis{cut}, so"
        if findings.overview.has_score:
            start = (
                "The external patients served only to build a prognostic score, for "
                "which the trial's comparison is adjusted. However much they differ "
                "from the trial's patients,"
            )
        text = f"{start} {chance} is {usual}."
    elif guarantee.ceiling is None:
        return (
            f"None. If {differ} in ways that the analysis misses, {chance} can be well "
            f"above the intended {usual}."
        )
    elif guarantee.max_inflation == 1:
        text = (
            f"{unlike}, {chance} is {usual}, as they move the main estimate but "
            "not its confidence interval or p-value."
        )
    else:
        text = (
            f"{unlike}, {chance} is {guarantee.limit}{guarantee.each_way}, against "
            f"{guarantee.nominal} for the trial alone{cut}."
        )
    sentences = [text, "This is approximate, and less accurate in a small trial."]
    if findings.looks:
        sentences.append("It holds over all the looks together.")
    if len(findings.effects) > 1:
        sentences.append("It holds for each arm separately, not for all together.")
    if findings.study.sample.imputed.any():
        sentences.append("It does not cover errors in imputing the missing outcomes.")
    if findings.warnings:
        sentences.append("A problem named in the warnings may void it.")
    return " ".join(sentences)
