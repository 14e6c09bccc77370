"""The effect at each visit, and the delta that would change the conclusion."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import SHRINKAGE
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.document.blocks import Block, Heading, Paragraph, Picture, Table
from ecborrow._output.plots.tipping import tipping_plot
from ecborrow._output.plots.visit_means import effect_course_plot
from ecborrow._output.report.cells import (
    compared_estimators,
    effect_title,
    estimates_with_intervals,
)
from ecborrow._output.words.effect import delta_text
from ecborrow._output.words.names import (
    estimator_name,
    named_course,
    visit_name,
)


def missing_outcomes(findings: Findings) -> Iterator[Block]:
    study, course = findings.study, findings.course
    deltas = list(filter(None, (delta_text(findings, e) for e in findings.effects)))
    if not (course or deltas):
        return
    yield Heading("Visits and missing outcomes" if course else "Missing outcomes")
    if deltas:
        yield Paragraph(
            "The data cannot show whether the patients with a missing outcome fared as "
            "the model predicts from those who were observed. A delta supposes that "
            "they did not, and the tipping point is the delta at which the conclusion "
            "changes."
        )
        for effect, text in zip(findings.effects, deltas, strict=True):
            yield Paragraph(text)
            yield from _tipping_analysis(findings, effect)
    if course:
        named, effects = named_course(study, course), [*findings.effects]
        yield from (_by_visit(findings, course.table, effect) for effect in effects)
        yield Picture(
            lambda: effect_course_plot(
                study, findings.analysis, named, effects, findings.hypothesis
            ),
            "The effect at each visit",
            "Each visit repeats the whole analysis, with its missing outcomes imputed. "
            "The intervals are not adjusted for there being several visits, so draw "
            "conclusions from the shaded one.",
        )


def _tipping_analysis(findings: Findings, effect: Estimand) -> Iterator[Block]:
    if (grid := findings.effects[effect].delta_grid) is None:
        return
    study, treated = findings.study, grid.xs(0, level="control")
    # The fit's own standard error only chooses the decimals.
    std_err = findings.estimates["std_err"][SHRINKAGE, effect.label]
    rows = treated.assign(std_err=std_err, pvalue=np.nan)
    cells = estimates_with_intervals(findings, rows)
    yield Table(
        effect_title(findings, effect, "by the treated arm's delta"),
        ["Delta", "Main result"],
        [
            [f"{delta:g}", cell]
            for delta, cell in zip(treated.index, cells, strict=True)
        ],
        groups_across=True,
    )
    yield Picture(
        partial(
            tipping_plot, study, findings.analysis, grid, effect, findings.hypothesis
        ),
        "The two-way tipping point",
        "The analysis is repeated with one delta for the treated arm and another for "
        "all the controls. The borders are interpolated between those analyses.",
    )


def _by_visit(findings: Findings, table: pd.DataFrame, effect: Estimand) -> Table:
    shown, visits = compared_estimators(findings), table.index.unique("visit")
    rows = table.loc[[(v, name, effect.label) for v in visits for name in shown]]
    cells = iter(estimates_with_intervals(findings, rows))
    return Table(
        effect_title(findings, effect, "at each visit"),
        ["Visit", *map(estimator_name, shown)],
        [[visit_name(findings.study, v), *islice(cells, len(shown))] for v in visits],
        groups_across=True,
    )
