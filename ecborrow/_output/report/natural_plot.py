"""The plot that a clinician expects of the endpoint, and its caption."""

from dataclasses import replace
from typing import NamedTuple

from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._diagnostics.findings import Findings, Overview
from ecborrow._output.plots.arm_means import arm_means_plot
from ecborrow._output.plots.survival import Wording, survival_plot
from ecborrow._output.plots.visit_means import arm_course_plot
from ecborrow._output.report.parts import embedded
from ecborrow._output.report.plain_effect import PlainEffect
from ecborrow._output.words.effect import interval_name
from ecborrow._output.words.formats import level_text
from ecborrow._output.words.names import column_name, group_names, plain_words

WITH_EXTERNAL = "With the external patients"


class Plot(NamedTuple):
    image: str
    description: str
    caption: str


def natural_plot(findings: Findings, seen: Overview, scale: PlainEffect) -> Plot:
    if seen.curves:
        return _curves(findings, seen)
    return _visits(findings) if findings.course else _means(findings, seen, scale)


def _curves(findings: Findings, seen: Overview) -> Plot:
    study = findings.study
    names = group_names(study)
    wording = Wording(
        [names[curve.group.key] for curve in seen.curves],
        column_name(study, study.formulas.left.parts[0].text),
        f"Control, {WITH_EXTERNAL.lower()}",
        "End of the period analysed",
    )
    # A censoring mark is one patient's own time, and a report is passed on.
    curves = [curve._replace(censored=curve.censored[:0]) for curve in seen.curves]
    figure = survival_plot(study, curves, seen.borrowed_curve, wording, height=1.9)
    caption = "The thin curves are as observed, with no adjustment."
    if seen.borrowed_curve is None:
        caption = "The curves are as observed, with no adjustment."
    else:
        caption += " The broad one is estimated for patients like the trial's."
    return Plot(embedded(figure), "Kaplan–Meier curves by group", caption)


def _visits(findings: Findings) -> Plot:
    study, course = findings.study, findings.course
    assert course is not None
    names = group_names(study)
    lines = {names[e.treated.label]: e.treated for e in findings.effects}
    course = replace(
        course,
        outcome=column_name(study, course.outcome),
        observed=course.observed.rename(index=names),
    )
    control = names["control"] + ", trial alone" * course.borrows
    figure = arm_course_plot(course, lines, control, WITH_EXTERNAL.lower())
    caption = (
        f"The estimated mean in each arm, with {interval_name(findings.hypothesis)} "
        "confidence intervals. Only the shaded visit decides the conclusion."
    )
    return Plot(embedded(figure), "The mean in each arm at each visit", caption)


def _means(findings: Findings, seen: Overview, scale: PlainEffect) -> Plot:
    study, is_share = findings.study, plain_words(findings.study).is_share
    names = group_names(study)
    arms = {g.key: names[g.key] for g in study.groups if not g.is_external}
    analyses = {TRIAL_ONLY: "Trial alone"}
    if any(map(seen.uses_external, findings.effects)):
        analyses = {SHRINKAGE: WITH_EXTERNAL} | analyses
    axis = f"{scale.quantity.capitalize()}{' (%)' * is_share}: {scale.outcome}"
    means = scale.arm_means(seen.means)
    figure = arm_means_plot(means, arms, analyses, axis, is_share=is_share)
    caption = (
        f"The {scale.quantity} that each arm's treatment is estimated to give in the "
        f"trial's patients, with two-sided {level_text(findings.hypothesis.alpha)} "
        "confidence intervals."
    )
    if seen.borrowing and findings.analysis.options.effect == "direct":
        caption += " The main result need not follow exactly from these."
    return Plot(embedded(figure), f"The {scale.quantity} in each arm", caption)
