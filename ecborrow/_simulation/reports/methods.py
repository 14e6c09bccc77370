"""The paragraph of methods in a planning report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._output.words.formats import percent
from ecborrow._simulation.reports.description import Description

_SIDES = {"larger": "above", "smaller": "below", "two-sided": "other than"}


def rate_text(rate: float, error: float) -> str:
    if np.isnan(error):
        return f"about {rate:.1%}"
    return f"{rate:.1%} ({100 * error:.1f})"


def paragraph(account: Description, findings: list[str], version: str) -> str:
    hypothesis = account.promise.hypothesis
    how = f"by simulation, with {account.reps:,} trials at each setting"
    if account.is_approximate:
        how = "by a large-sample approximation, which simulation has yet to confirm"
    units = f", measured in {account.drift_units}" if account.drift_units else ""
    sentences = [
        f"The treatment effect is {account.scale}, in the trial's population.",
        *account.analysis,
        f"A {hypothesis.sided} test at the {percent(hypothesis.alpha)} level looks for "
        f"an effect {_SIDES[hypothesis.alternative]} {hypothesis.null:g}.",
        *_guarantee(account),
        f"The design was assessed {how}, using ecborrow {version}. Trials were drawn "
        f"from {account.origin}.",
        f"Drift is a shift in the external controls' outcomes{units}.",
        *findings,
    ]
    if findings:
        sentences.append(
            "These figures hold for that scenario, and for the drifts that were tried."
        )
    return " ".join(sentences)


def _guarantee(account: Description) -> Iterator[str]:
    if not account.borrows:
        return
    promise = account.promise
    if promise.ceiling is None:
        yield (
            "The type I error is not capped, so it can exceed that level if the "
            "external controls differ from the trial's in ways that the models miss."
        )
        return
    each = " in each direction" * (promise.hypothesis.alternative == "two-sided")
    yield (
        f"A finding must also hold in the trial's own data at a one-sided "
        f"{percent(promise.ceiling)}, so that in large samples the type I error{each} "
        "is at most that, whatever the external controls are."
    )


def characteristics_findings(table: pd.DataFrame, account: Description) -> list[str]:
    size = "" if account.n_trial is None else f"With {account.n_trial:,} patients, "
    found = []
    for effect, cell in table.groupby("effect"):
        own = cell[cell["estimator"] == SHRINKAGE].rename(
            columns={"rejection": "rate", "rejection_mcse": "error"}
        )
        if own.empty:
            continue
        is_null = account.promise.hypothesis.holds_at(effect)
        what = "type I error" if is_null else "power"
        start = f"{size}at a true effect of {effect:.4g}"
        text = (
            f"{start[0].upper()}{start[1:]} the {what} is {_over_drifts(own, is_null)}"
        )
        alone = cell[cell["estimator"] == TRIAL_ONLY].sort_values("drift", key=abs)
        if account.borrows and not is_null and len(alone):
            rates = alone[["rejection", "rejection_mcse"]].iloc[0]
            text += f"; {account.alone} it is {rate_text(*rates)}"
        found.append(f"{text}.")
        size = ""
    return _explained(found, account)


def size_findings(
    sizes: pd.DataFrame,
    type1: pd.DataFrame,
    powers: pd.DataFrame,
    target: tuple[float, float, float],
    account: Description,
) -> list[str]:
    wanted, effect, drift = target
    names = {SHRINKAGE: "with borrowing", TRIAL_ONLY: account.alone}
    if not account.borrows:
        names = {TRIAL_ONLY: "under this plan"}
    needs = [
        f"{_patients(sizes.loc[name], account)} {how}"
        for name, how in names.items()
        if name in sizes.index
    ]
    found = [
        f"For {percent(wanted)} power at a true effect of {effect:.4g} and a drift "
        f"of {drift:g}, the trial needs {', and '.join(needs)}."
    ]
    for table, column, what in (
        (type1, "type1", "type I error"),
        (powers, "power", "power"),
    ):
        own = table[table["estimator"] == SHRINKAGE]
        own = own.rename(columns={column: "rate", f"{column}_mcse": "error"})
        if account.borrows and len(own):
            found.append(
                f"With borrowing and {own['n_trial'].iloc[0]:,} patients, the {what} "
                f"is {_over_drifts(own, column == 'type1')}."
            )
    return _explained(found, account)


def _patients(row: pd.Series, account: Description) -> str:
    if pd.isna(row["n_trial"]):
        return "more patients than were tried"
    size = f"{row['n_trial']:,.0f} patients"
    if row["n_trial"] == account.smallest:
        return f"at most {size}"
    if account.is_approximate:
        return f"about {size}"
    return f"{size} ({row['n_trial_mcse']:.0f})"


def _over_drifts(rows: pd.DataFrame, highest: bool) -> str:
    def at(row: pd.Series) -> str:
        where = f"at a drift of {row['drift']:g}" if row["drift"] else "with no drift"
        return f"{rate_text(row['rate'], row['error'])} {where}"

    rows = rows.sort_values("drift", ignore_index=True)
    if len(rows) == 1:
        return at(rows.iloc[0])
    worst = rows.loc[rows["rate"].idxmax() if highest else rows["rate"].idxmin()]
    plain = [f"{at(row)}, and " for _, row in rows[rows["drift"] == 0].iterrows()]
    return (
        f"{''.join(plain)}at its {'highest' if highest else 'lowest'} "
        f"{rate_text(worst['rate'], worst['error'])} over the {len(rows)} drifts "
        f"tried, from {rows['drift'].iloc[0]:g} to {rows['drift'].iloc[-1]:g}"
    )


def _explained(found: list[str], account: Description) -> list[str]:
    if account.is_approximate or not found:
        return found
    return [*found, "Figures in parentheses are Monte Carlo standard errors."]
