"""What a planning report says of a plan's looks."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ecborrow._data.options.looks import Looks
from ecborrow._output.document.blocks import Block, Heading, Paragraph
from ecborrow._output.report.cells import capitalized
from ecborrow._output.tables.layout import TextTable
from ecborrow._output.words.formats import percent
from ecborrow._output.words.monitoring import spending_name
from ecborrow._shared.phrases import counted
from ecborrow._simulation.reports.description import Description
from ecborrow._simulation.sequential.stopping import REASONS, USED


def schedule_sentences(description: Description) -> list[str]:
    if (looks := description.looks) is None:
        return []
    shares = _in_turn(map(percent, looks.fractions))
    sentences = [
        f"The plan has {counted(len(looks.fractions), 'look')}, at {shares} of "
        f"{looks.size:,} {description.unit}, with {spending_name(looks.spending)} "
        "spending."
    ]
    sentences.append(_boundaries(description))
    rules = [
        f"below {z:g} at look {look}"
        for look, z in enumerate(looks.futility or (), 1)
        if np.isfinite(z)
    ]
    if rules:
        sentences.append(
            f"It stops for futility if the trial's own z is {' or '.join(rules)}, with "
            "a benefit counted as positive. That rule is not binding, so the type I "
            "error ignores it. The power obeys it."
        )
    return sentences


def _in_turn(figures: Iterable[str]) -> str:
    *early, last = figures
    return f"{', '.join(early)} and {last}" if early else last


def _boundaries(description: Description) -> str:
    looks = description.looks
    assert isinstance(looks, Looks)
    hypothesis, cap = description.test
    table = looks.boundaries(hypothesis.alpha, cap, hypothesis.alternative)
    main, alone = (
        _in_turn(f"{z:.3f}" for z in table[column])
        for column in ("boundary", "cap_boundary")
    )
    is_capped = description.borrows and description.test.ceiling is not None
    return (
        f"At those fractions, the critical values of z are {main}"
        f"{f', and the trial alone must also reach {alone}' * is_capped}."
    )


def expectation(row: pd.Series, how: str, description: Description) -> str:
    """At the effect that gives the power."""
    used = f"{row['mean_patients']:,.0f} patients"
    if "mean_events" in row:
        used += (
            f" and {row['mean_events']:,.0f} events, "
            f"{_figure(row['mean_duration'], 'duration')} units of time after the "
            "first patient's entry"
        )
    scale = " on the log scale" * description.is_hazard
    return (
        f"At that effect and {how}, it stops on average after {used}, with a bias of "
        f"{row['bias']:.2g}{scale}."
    )


def section(
    stops: pd.DataFrame | None,
    description: Description,
    means: pd.DataFrame | None = None,
) -> Iterator[Block]:
    """`means` has rows of `OperatingCharacteristics`."""
    if stops is None or stops.empty:
        return
    yield Heading("The looks")
    yield Paragraph(" ".join(schedule_sentences(description)))
    used = [name for name in USED if name in stops]
    titles = [name.replace("duration", "time") for name in used]
    for effect, rows in stops.groupby("effect"):
        at = f"at a true {description.true_effect(effect)}"
        cells = [
            [
                description.name_of(row["estimator"]),
                f"{row['drift']:g}",
                str(row["look"]),
                *(_figure(row[name], name) for name in used),
                *(f"{100 * row[reason]:.1f}" for reason in REASONS),
            ]
            for _, row in rows.sort_values(["estimator", "look"]).iterrows()
        ]
        reasons = [f"{reason.replace('_', ' ')}, %" for reason in REASONS]
        headers = ["analysis", "drift", "look", *titles, *reasons]
        yield capitalized(TextTable(f"The chance of stopping, {at}", headers, cells))
        if means is None or not all(f"mean_{name}" in means for name in used):
            continue
        rows = means[means["effect"] == effect].sort_values(["estimator", "drift"])
        cells = [
            [description.name_of(row["estimator"]), f"{row['drift']:g}"]
            + [_figure(row[f"mean_{name}"], name) for name in used]
            for _, row in rows.iterrows()
        ]
        headers = ["analysis", "drift", *titles]
        yield capitalized(TextTable(f"The expected size, {at}", headers, cells))
    is_timed = "duration" in used
    yield Paragraph(
        f"A look's patients{', events and time' * is_timed} are the means of the "
        "trials that take it. "
        + "Time runs from the first patient's entry. " * is_timed
        + "These tables obey any rule for futility.",
        "small",
    )


def _figure(value: float, name: str) -> str:
    if np.isnan(value):
        return ""
    return f"{value:#.3g}" if name == "duration" and value < 99 else f"{value:,.0f}"
