"""What the summary and the report say of published studies."""

import numpy as np

from ecborrow._data.options.published import Published
from ecborrow._diagnostics.findings import Findings
from ecborrow._diagnostics.published import Pooling
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.words.formats import Numbers, formatter, share_text
from ecborrow._output.words.names import column_name
from ecborrow._shared.phrases import counted, listing

NO_COMPARATORS = (
    "The comparators need external patients' rows, which published studies lack. "
    "Remove comparators=True."
)
DRIFT = "how far the studies' forecast lies above this trial's true control mean"


def how_many(published: Published) -> str:
    count = len(published.studies)
    return f"{count:,} published {'study' if count == 1 else 'studies'}"


def published_blocks(findings: Findings) -> dict[str, Block]:
    if findings.published is None:
        return {}
    return {
        "studies": studies_table(findings.published),
        "forecast": Items("Pooling", pooling_items(findings, findings.published)),
    }


def studies_table(pooling: Pooling) -> TextTable:
    studies = pooling.studies
    shown = formatter(studies[["mean", "adjusted"]], studies["std_err"])
    columns = {
        "study": list(studies.index),
        "patients": ["" if np.isnan(n) else f"{n:,.0f}" for n in studies["n"]],
        "mean": list(map(shown, studies["mean"])),
        "adjusted": list(map(shown, studies["adjusted"])),
        "std err": list(map(shown, studies["std_err"])),
        "weight": list(map(share_text, studies["weight"])),
    }
    if not pooling.slopes:
        del columns["adjusted"]
    if not pooling.is_usable:  # they were given no weight, and may have no variance
        columns = {name: columns[name] for name in ("study", "patients", "mean")}
    if studies["n"].isna().all():
        del columns["patients"]
    rows = list(zip(*columns.values(), strict=True))
    return TextTable("Published control arms", list(columns), rows)


def pooling_items(findings: Findings, pooling: Pooling) -> list[tuple[str, list[str]]]:
    if not pooling.is_usable:
        return [("Forecast", ["None could be made, for the reason in the notes."])]
    shown = formatter([pooling.forecast, pooling.heterogeneity], pooling.std_err)
    forecast = Numbers(
        f"The studies forecast this trial's control mean as {shown(pooling.forecast)}, "
        f"with a standard error of {shown(pooling.std_err)}. That is as precise as "
        f"{counted(round(pooling.patients_worth), 'patient')} in the control arm.",
        forecast=pooling.forecast,
        std_err=pooling.std_err,
        patients_worth=pooling.patients_worth,
    )
    origin = (
        "as the plan states"
        if pooling.is_heterogeneity_given
        else "by Paule and Mandel's estimate"
    )
    heterogeneity = Numbers(
        "The studies' true means have a standard deviation of "
        f"{shown(pooling.heterogeneity)}, {origin}. The weights and the forecast's "
        "error take that as known.",
        heterogeneity=pooling.heterogeneity,
    )
    items: list[tuple[str, list[str]]] = [
        ("Forecast", [forecast]),
        ("Heterogeneity", [heterogeneity]),
    ]
    if pooling.slopes:
        items.append(("Adjustment", [_adjustment(findings, pooling)]))
    return items


def _adjustment(findings: Findings, pooling: Pooling) -> str:
    names = {name: column_name(findings.study, name) for name in pooling.slopes}
    slopes = (
        Numbers(f"For {names[name]}, the slope is {slope:.3g}.", name, slope=slope)
        for name, slope in pooling.slopes.items()
    )
    return Numbers.joined(
        f"Each study is moved to this trial's mean of "
        f"{listing(names.values(), quote=False)}, along a line fitted in the trial's "
        "control arm, which is assumed to hold in the studies too.",
        *slopes,
    )
