"""The reports of `operating_characteristics` and `sample_size`."""

import os
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from ecborrow._core.estimators import COMPARED, SHRINKAGE, TRIAL_ONLY
from ecborrow._output.document.blocks import (
    Block,
    Document,
    Heading,
    Lead,
    Leads,
    Paragraph,
    Picture,
)
from ecborrow._output.report.provenance import PAPER, versions_item
from ecborrow._output.tables.layout import Items, TextTable
from ecborrow._output.words.formats import formatter, percent
from ecborrow._output.writing import write_report
from ecborrow._simulation.approximate.error_rates import CAVEAT
from ecborrow._simulation.reports import looks, methods, plots
from ecborrow._simulation.reports.description import Description, PowerTarget
from ecborrow._version import versions
from ecborrow.errors import EcborrowError

_APPROXIMATE = (
    "These figures are approximate: they come from large-sample formulas, and have no "
    "Monte Carlo errors. Confirm the design by simulation."
)


def write_characteristics(
    path: str | os.PathLike[str],
    table: pd.DataFrame,
    stops: pd.DataFrame | None,
    description: Description,
    notes: list[str],
) -> None:
    table = table[table["estimator"].isin(COMPARED)]
    if table.empty:
        raise EcborrowError(
            "The report is about trial_only and shrinkage, and these rows have "
            "neither. Report the whole table."
        )
    names = [name for name in COMPARED if name in set(table["estimator"])]
    if stops is not None:
        central = table[table["drift"] == min(table["drift"], key=abs)]
        stops = stops.merge(central[["effect", "drift", "estimator"]])
    picture = Picture(
        partial(plots.characteristics, table, description, names, description.name_of),
        "Operating characteristics against drift",
        "The chance of a finding, and the estimate's error, against drift.",
    )
    tables = [
        _by_drift(cell, effect, description) for effect, cell in table.groupby("effect")
    ]
    document = _document(
        "Operating characteristics",
        description,
        leads=[],
        findings=methods.characteristics_findings(table, description),
        comparison=methods.comparison(description, table["effect"].unique()),
        notes=notes,
        rates=[picture, *tables],
        at_looks=looks.section(stops, description, table),
    )
    write_report(path, document)


def write_sizes(
    path: str | os.PathLike[str],
    *,
    sizes: pd.DataFrame,
    curve: pd.DataFrame,
    type1: pd.DataFrame,
    powers: pd.DataFrame,
    stops: pd.DataFrame | None,
    target: PowerTarget,
    description: Description,
    notes: list[str],
) -> None:
    wanted, effect = target.power, target.effect
    blocks: list[Block] = [
        Picture(
            partial(
                plots.sizes,
                sizes["n_trial"],
                curve,
                type1,
                wanted,
                description,
                description.name_of,
            ),
            "Power against the trial's size, and type I error against drift",
            "Power against the trial's size, and the type I error at the sizes found.",
        )
    ]
    if powers["drift"].nunique() > 1:
        true_effect = description.true_effect(effect)
        text = f"Power against drift at the sizes found, for a true {true_effect}."
        draw = partial(plots.powers, powers, wanted, description, description.name_of)
        blocks.append(Picture(draw, "Power against drift", text))
    rates = powers.merge(type1, "outer", ["estimator", "n_trial", "drift"], sort=True)
    cells = [
        [
            description.name_of(row.estimator),
            f"{row.n_trial:,}",
            f"{row.drift:g}" if row.estimator == SHRINKAGE else "any",
            _rate(row.type1, row.type1_mcse),
            _rate(row.power, row.power_mcse),
        ]
        for row in rates.itertuples()
    ]
    if cells:
        headers = ["Analysis", "Patients", "Drift", "Type I error, %", "Power, %"]
        blocks.append(TextTable("At the sizes found", headers, cells))
    if stops is not None:
        stops = stops[stops["estimator"].isin(sizes.index)]
    leads = [
        _headline(name, sizes.loc[name], description)
        for name in sizes.index[::-1]
        if description.borrows or name == TRIAL_ONLY
    ]
    document = _document(
        f"Sample size for {percent(wanted)} power",
        description,
        leads=leads + _relaxed_headline(description),
        findings=methods.size_findings(sizes, type1, powers, target, description),
        comparison=methods.comparison(description),
        notes=notes,
        rates=blocks,
        at_looks=looks.section(stops, description),
    )
    write_report(path, document)


def _document(
    title: str,
    description: Description,
    *,
    leads: list[Lead],
    findings: list[str],
    comparison: str,
    notes: list[str],
    rates: list[Block],
    at_looks: Iterable[Block],
) -> Document:
    title += " (approximate)" * description.is_approximate
    units = description.drift_units
    protocol = methods.paragraphs(description, findings, versions()["ecborrow"])
    said = [CAVEAT, *description.test.notes()]  # in the caveat and the methods
    sections: dict[str, Iterable[Block]] = {
        "findings": [
            Heading(title, 1),
            Paragraph(_APPROXIMATE * description.is_approximate, "warning"),
            Heading("Findings"),
            Paragraph(
                f"The effect is {description.scale}. The analysis is a "
                f"{description.test_phrase}."
                + f" Drift is {description.drift_meaning}, measured in {units}."
                * bool(units)
            ),
            Leads("Patients", leads),
            *map(Paragraph, findings),
            Items("", [("A simpler choice", [comparison])] * bool(comparison)),
            Items.bullets("", (note for note in notes if note not in said)),
        ],
        "rates": [Heading("Error and power"), *rates, _precision(description)],
        "looks": at_looks,
        "assumptions": [
            Heading("Assumptions"),
            Items("", list(description.assumptions.items())),
        ],
        "methods": [
            Heading("Methods, for a protocol"),
            *map(Paragraph, protocol),
            Paragraph(f"The estimator is after {PAPER}", "small"),
        ],
        "repeat": _plan(description),
    }
    return Document.of(title, sections)


def _precision(description: Description) -> Paragraph:
    text = (
        f"Monte Carlo standard errors are in parentheses, from {description.reps:,} "
        "trials at each setting. The drifts share their random numbers, so a smooth "
        "curve is no more precise than those errors say."
    )
    if description.is_approximate:
        text = "Every figure is approximate."
    if not description.borrows:
        text += " This plan borrows no external outcome, so its two analyses are one."
    return Paragraph(text, "small")


def _plan(description: Description) -> Iterator[Block]:
    yield Heading("The plan")
    yield Paragraph(description.plan, "code")
    if description.test_overridden:
        yield Paragraph(
            f"These figures are for a {description.test_phrase}, which is not the "
            "plan's own test. Put that test in the plan before you record its "
            "fingerprint.",
            "warning",
        )
    identity = ["None: the plan uses code of the designer's, which could change."]
    if description.fingerprint:
        identity = [
            description.fingerprint,
            "Record it in the protocol. It identifies the plan, but not the scenario "
            "or the data.",
        ]
    items = [("Fingerprint", identity)]
    if description.seed:
        trials = f"{description.reps:,} trials at each setting"
        items.append(("Seed", [f"{description.seed}, with {trials}"]))
    yield Items("", [*items, versions_item()])
    yield Paragraph("This report holds no patient's row.", "small")


def _headline(name: str, row: pd.Series, description: Description) -> Lead:
    title = f"Patients {description.name_of(name).lower()}"
    if pd.isna(row["n_trial"]):
        return Lead(title, "not reached", "in the range searched")
    size, detail = _size_and_error(row, description)
    worst = methods.rate_text(*row[["worst_type1", "worst_type1_mcse"]])
    what = "Highest type I error found" if name == SHRINKAGE else "Type I error"
    return Lead(title, size, f"{detail}{what}: {worst}")


def _relaxed_headline(description: Description) -> list[Lead]:
    if description.relaxed is None or not description.relaxed_size:
        return []
    size, detail = _size_and_error(pd.Series(description.relaxed_size), description)
    level = percent(description.relaxed.alpha)
    title = f"Patients in the trial alone at {level}"
    return [Lead(title, size, f"{detail}Type I error: {level} always")]


def _size_and_error(row: pd.Series, description: Description) -> tuple[str, str]:
    size, error = description.size_text(row["n_trial"]), row["n_trial_mcse"]
    if "events" in row:
        size += f" ({row['events']:,.0f} events)"
    return size, "" if pd.isna(error) else f"Monte Carlo error {error:.0f} patients. "


def _by_drift(cell: pd.DataFrame, effect: float, description: Description) -> TextTable:
    what = "Type I error" if description.test.hypothesis.holds_at(effect) else "Power"
    text = formatter(cell[["bias", "rmse"]], 3 * cell["rmse"])
    rows = [
        [
            description.name_of(row.estimator),
            f"{row.drift:g}",
            _rate(row.rejection, row.rejection_mcse),
            _rate(row.coverage, row.coverage_mcse),
            *(
                text(value) + ("" if np.isnan(error) else f" ({text(error)})")
                for value, error in (
                    (row.bias, row.bias_mcse),
                    (row.rmse, row.rmse_mcse),
                )
            ),
        ]
        for row in cell.sort_values(["estimator", "drift"]).itertuples()
    ]
    if description.relaxed is not None:
        name = f"Trial alone at {percent(description.relaxed.alpha)}"
        rate = _rate(*description.relaxed_rates[effect][:2])
        rows.append([name, "any", rate, "", "", ""])
    headers = ["Analysis", "Drift", f"{what}, %", "Coverage, %"]
    title = f"{what}, at a true {description.true_effect(effect)}"
    if description.is_hazard:
        title += " (bias and RMSE are on the log scale)"
    bias = "Bias at stopping" if description.looks else "Bias"
    return TextTable(title, [*headers, bias, "RMSE"], rows)


def _rate(rate: float, error: float) -> str:
    if np.isnan(rate):
        return ""
    return f"{100 * rate:.1f}" + ("" if np.isnan(error) else f" ({100 * error:.1f})")
