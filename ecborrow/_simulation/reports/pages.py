"""The reports of `operating_characteristics` and `sample_size`."""

import os
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._core.estimators import COMPARED, SHRINKAGE, TRIAL_ONLY
from ecborrow._diagnostics.findings import versions
from ecborrow._output.report.parts import embedded, filled
from ecborrow._output.tables.layout import Items, TextTable
from ecborrow._output.words.formats import formatter, percent
from ecborrow._output.writing import require_report_target, write_whole
from ecborrow._simulation.approximate.error_rates import CAVEAT
from ecborrow._simulation.reports import looks, methods, plots
from ecborrow._simulation.reports.description import Description, PowerTarget
from ecborrow.errors import EcborrowError


def write_characteristics(
    path: str | os.PathLike[str],
    table: pd.DataFrame,
    stops: pd.DataFrame | None,
    description: Description,
    notes: list[str],
) -> None:
    require_report_target(path)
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
    context = {
        "title": "Operating characteristics",
        "leads": [],
        "findings": methods.characteristics_findings(table, description),
        "figures": [
            (
                embedded(plots.characteristics(table, description, names)),
                "The chance of a finding, and the estimate's error, against drift.",
            )
        ],
        "tables": [
            _by_drift(cell, effect, description)
            for effect, cell in table.groupby("effect")
        ],
        "comparison": methods.comparison(description, table["effect"].unique()),
        **looks.section(stops, description, table),
    }
    _write(path, context, description, notes)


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
    require_report_target(path)
    wanted, effect = target.power, target.effect
    figures = [
        (
            embedded(plots.sizes(sizes["n_trial"], curve, type1, wanted, description)),
            "Power against the trial's size, and the type I error at the sizes found.",
        )
    ]
    if powers["drift"].nunique() > 1:
        true_effect = description.true_effect(effect)
        text = f"Power against drift at the sizes found, for a true {true_effect}."
        figures.append((embedded(plots.powers(powers, wanted, description)), text))
    rates = powers.merge(type1, "outer", ["estimator", "n_trial", "drift"], sort=True)
    cells = [
        [
            row.estimator,
            f"{row.n_trial:,}",
            f"{row.drift:g}" if row.estimator == SHRINKAGE else "any",
            _rate(row.type1, row.type1_mcse),
            _rate(row.power, row.power_mcse),
        ]
        for row in rates.itertuples()
    ]
    headers = ["estimator", "patients", "drift", "type I error, %", "power, %"]
    if stops is not None:
        stops = stops[stops["estimator"].isin(sizes.index)]
    context = {
        "title": f"Sample size for {percent(wanted)} power",
        "leads": [
            _headline(name, sizes.loc[name], description)
            for name in sizes.index[::-1]
            if description.borrows or name == TRIAL_ONLY
        ]
        + _relaxed_headline(description),
        "comparison": methods.comparison(description),
        **looks.section(stops, description),
        "findings": methods.size_findings(sizes, type1, powers, target, description),
        "figures": figures,
        "tables": [TextTable("At the sizes found", headers, cells)] * bool(cells),
    }
    _write(path, context, description, notes)


def _write(
    path: str | os.PathLike[str],
    context: dict[str, Any],
    description: Description,
    notes: list[str],
) -> None:
    installed = versions()
    shared = {
        "description": description,
        "caveat": CAVEAT * description.is_approximate,
        "assumptions": Items("", list(description.assumptions.items())),
        "methods": methods.paragraph(
            description, context["findings"], installed["ecborrow"]
        ),
        "notes": [note for note in notes if note != CAVEAT],
        "versions": installed,
    }
    write_whole(path, filled("planning.html", context | shared))


def _headline(name: str, row: pd.Series, description: Description) -> dict[str, str]:
    how = "with borrowing" if name == SHRINKAGE else description.trial_only_phrase
    lead = {"name": name, "title": f"Patients {how} ({name})"}
    if pd.isna(row["n_trial"]):
        return lead | {"size": "not reached", "detail": "in the range searched"}
    size, detail = _size_and_error(row, description)
    worst = methods.rate_text(*row[["worst_type1", "worst_type1_mcse"]])
    what = "Highest type I error found" if name == SHRINKAGE else "Type I error"
    return lead | {"size": size, "detail": f"{detail}{what}: {worst}"}


def _relaxed_headline(description: Description) -> list[dict[str, str]]:
    if description.relaxed is None or not description.relaxed_size:
        return []
    size, detail = _size_and_error(pd.Series(description.relaxed_size), description)
    level = percent(description.relaxed.alpha)
    title, detail = f"Patients in the trial alone at {level}", f"{detail}Type I error:"
    lead = {"name": "relaxed", "title": title, "size": size}
    return [lead | {"detail": f"{detail} {level} always"}]


def _size_and_error(row: pd.Series, description: Description) -> tuple[str, str]:
    size, error = f"{row['n_trial']:,.0f}", row["n_trial_mcse"]
    if row["n_trial"] == description.smallest_size:
        size = f"at most {size}"
    elif description.is_approximate:
        size = f"about {size}"
    if "events" in row:
        size += f" ({row['events']:,.0f} events)"
    return size, "" if pd.isna(error) else f"Monte Carlo error {error:.0f} patients. "


def _by_drift(cell: pd.DataFrame, effect: float, description: Description) -> TextTable:
    what = "Type I error" if description.test.hypothesis.holds_at(effect) else "Power"
    text = formatter(cell[["bias", "rmse"]], 3 * cell["rmse"])
    rows = [
        [
            row.estimator,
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
        name = f"trial alone at {percent(description.relaxed.alpha)}"
        rate = _rate(*description.relaxed_rates[effect][:2])
        rows.append([name, "any", rate, "", "", ""])
    headers = ["estimator", "drift", f"{what[0].lower()}{what[1:]}, %", "coverage, %"]
    title = f"{what}, at a true {description.true_effect(effect)}"
    if description.is_hazard:
        title += " (bias and RMSE are on the log scale)"
    bias = "bias at stopping" if description.looks else "bias"
    return TextTable(title, [*headers, bias, "RMSE"], rows)


def _rate(rate: float, error: float) -> str:
    if np.isnan(rate):
        return ""
    return f"{100 * rate:.1f}" + ("" if np.isnan(error) else f" ({100 * error:.1f})")
