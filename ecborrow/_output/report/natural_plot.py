"""The plot that a clinician expects of the endpoint, and its caption."""

from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Picture
from ecborrow._output.plots.arm_means import arm_means_plot, shown_means
from ecborrow._output.plots.survival import CurveNames, curves_name, survival_plot
from ecborrow._output.plots.visit_means import arm_course_plot
from ecborrow._output.report.cells import plotted_numbers
from ecborrow._output.report.plain_effect import PlainEffect
from ecborrow._output.words.effect import interval_name
from ecborrow._output.words.formats import level_text
from ecborrow._output.words.names import (
    column_name,
    group_names,
    named_course,
    plain_words,
)


def with_external(study: Study) -> str:
    return f"With the {external_name(study)}"


def external_name(study: Study) -> str:
    return "published studies" if study.sample.published else "external patients"


def natural_plot(findings: Findings, scale: PlainEffect) -> Picture:
    if findings.overview.curves:
        return _curves(findings)
    return _visits(findings) if findings.course else _means(findings, scale)


def _curves(findings: Findings) -> Picture:
    study, observed = findings.study, findings.overview.curves
    borrowed = findings.overview.borrowed_curve
    names = group_names(study)
    time = column_name(study, study.formulas.left.parts[0].text)
    wording = CurveNames(
        [names[curve.group.key] for curve in observed],
        f"{time} ({study.time_unit})" if study.time_unit else time,
        f"Control, {with_external(study).lower()}",
        "End of the period analysed",
    )
    # A censoring mark is one patient's own time, and a report is passed on.
    curves = [curve._replace(censored=curve.censored[:0]) for curve in observed]
    caption = "The thin curves are as observed, with no adjustment."
    if borrowed is None:
        caption = "The curves are as observed, with no adjustment."
    else:
        caption += " The broad one is estimated for patients like the trial's."
    return Picture(
        lambda: survival_plot(study, curves, borrowed, wording, height=1.9),
        f"{curves_name(study)} by group",
        caption,
    )


def _visits(findings: Findings) -> Picture:
    study, course = findings.study, findings.course
    assert course is not None
    names = group_names(study)
    lines = {names[e.treated.label]: e.treated for e in findings.effects}
    course = named_course(study, course)
    control = names["control"] + ", trial alone" * course.borrows
    caption = (
        f"The estimated mean in each arm, with {interval_name(findings.hypothesis)} "
        "confidence intervals. Only the shaded visit decides the conclusion."
    )
    return Picture(
        lambda: arm_course_plot(course, lines, control, with_external(study).lower()),
        "The mean in each arm at each visit",
        caption,
        plotted_numbers(
            "Patients observed",
            {
                (str(visit), group): {"n": count}
                for (group, visit), count in course.observed.stack().items()
            },
        ),
    )


def _means(findings: Findings, scale: PlainEffect) -> Picture:
    study, is_share = findings.study, plain_words(findings.study).is_share
    names = group_names(study)
    arms = {g.key: names[g.key] for g in study.groups if not g.is_external}
    analyses = {TRIAL_ONLY: "Trial alone"}
    if any(map(findings.overview.uses_external, findings.effects)):
        analyses = {SHRINKAGE: with_external(study)} | analyses
    axis = f"{scale.quantity.capitalize()}{' (%)' * is_share}: {scale.outcome}"
    means = scale.arm_means(findings.overview.means)
    numbers = shown_means(means, is_share=is_share)
    level = level_text(findings.hypothesis.interval_alpha)
    caption = (
        f"The {scale.quantity} that each arm's treatment is estimated to give in the "
        f"trial's patients, with two-sided {level} "
        "confidence intervals."
    )
    if findings.overview.borrowing and findings.analysis.options.effect == "direct":
        caption += " The main result need not follow exactly from these."
    return Picture(
        lambda: arm_means_plot(means, arms, analyses, axis, is_share=is_share),
        f"The {scale.quantity} in each arm",
        caption,
        plotted_numbers(
            axis,
            {
                (arms[arm], analyses[name]): numbers.loc[name, arm].to_dict()
                for arm in arms
                for name in analyses
            },
        ),
    )
