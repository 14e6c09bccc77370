"""The published control arms and their forecast, beside the trial's own controls."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecborrow._core.estimands import CONTROL_MEAN
from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.plots.axes import number_axis
from ecborrow._output.plots.figure import new_figure, styled
from ecborrow._output.plots.lettering import (
    head_column,
    label_rows,
    row_heights,
    wrapped,
    wrapped_lines,
    write_beside,
)
from ecborrow._output.plots.palette import (
    CONTROL_COLOUR,
    ESTIMATOR_COLOURS,
    EXTERNAL_COLOUR,
    GREY,
    INK,
    WEIGHTED_COLOUR,
)
from ecborrow._output.words.formats import formatter, level_text, sentence_case
from ecborrow._output.words.names import as_labelled
from ecborrow._output.words.published import NO_COMPARATORS
from ecborrow.errors import EcborrowError

_SUMMARIES = {
    "Their forecast": (WEIGHTED_COLOUR, "D"),
    "This trial's controls": (CONTROL_COLOUR, "o"),
    "With borrowing": (ESTIMATOR_COLOURS[SHRINKAGE], "D"),
}


def check_forest(
    findings: Findings, arm: object, comparators: bool, studies: bool
) -> None:
    """Refuse the arguments of `plot_forest` that do not suit the fit's source."""
    pooling = findings.published
    if pooling and comparators:
        raise EcborrowError(NO_COMPARATORS)
    if studies and not (pooling and pooling.is_usable):
        raise EcborrowError(
            "studies=True draws the forecast of published studies, and this fit has "
            f"none. {'Its notes say why.' if pooling else 'Give them with published=.'}"
        )
    if studies and arm is not None:
        raise EcborrowError("studies=True draws control arms alone, so remove arm=.")


def control_intervals(findings: Findings) -> pd.DataFrame:
    """A row for each study, then for each of `_SUMMARIES`. All are two-sided."""
    pooling, alpha = findings.published, findings.hypothesis.interval_alpha
    assert pooling is not None
    columns = ["estimate", "lower", "upper"]
    controls = findings.overview.means.xs(CONTROL_MEAN.label, level=1)
    rows = np.r_[
        pooling.intervals(alpha), controls.loc[[TRIAL_ONLY, SHRINKAGE], columns]
    ]
    return pd.DataFrame(rows, [*pooling.studies.index, *_SUMMARIES], columns)


@styled
def studies_plot(findings: Findings) -> Figure:
    """A study's square has the area of its weight."""
    pooling, alpha = findings.published, findings.hypothesis.interval_alpha
    assert pooling is not None
    studies, numbers = pooling.studies, control_intervals(findings).to_numpy()
    labels = [*(wrapped(name, 22) for name in studies.index), *_SUMMARIES]
    styles = [(EXTERNAL_COLOUR, "s")] * len(studies) + [*_SUMMARIES.values()]
    sizes = [*(8 * np.sqrt(studies["weight"] / studies["weight"].max())), 6, 6, 6]

    name = as_labelled(findings.study, findings.study.sample.endpoint.words.mean_name)
    scale = wrapped_lines(f"{sentence_case(name)} among controls", 50)
    figure = new_figure(0.85 + 0.15 * scale.count("\n") + row_heights(labels).sum())
    axes = figure.subplots()
    rows, shown = label_rows(axes, labels), formatter(numbers, 10 * pooling.std_err)
    axes.axvline(pooling.forecast, color=GREY, linewidth=0.8, linestyle="dashed")
    for y, (mean, lower, upper), (colour, marker), size in zip(
        rows, numbers, styles, sizes, strict=True
    ):
        axes.plot([lower, upper], [y, y], color=colour, linewidth=1.4)
        axes.plot(mean, y, marker, color=colour, markersize=size)
        write_beside(axes, y, f"{shown(mean)} ({shown(lower)} to {shown(upper)})", INK)
    if pooling.slopes:
        axes.plot(
            studies["mean"],
            rows[: len(studies)],
            "o",
            color=EXTERNAL_COLOUR,
            markerfacecolor="white",
            markersize=4,
            label="As published, before adjustment",
        )
        figure.legend(loc="outside upper left")
    for tick in axes.get_yticklabels()[len(studies) :]:
        tick.set_fontweight("bold")
    head_column(axes, f"Mean ({level_text(alpha)} CI)")
    number_axis(axes.xaxis)
    axes.set_xlabel(scale)
    axes.set_ylabel("Control arm")
    return figure
