"""The paragraphs of methods in a planning report."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ecborrow._core.estimators import SHRINKAGE, TRIAL_ONLY
from ecborrow._output.words.formats import percent, sentence_case
from ecborrow._simulation.reports.description import Description, PowerTarget
from ecborrow._simulation.reports.looks import expectation, schedule_sentences


def rate_text(rate: float, error: float) -> str:
    if np.isnan(error):
        return f"about {rate:.1%}"
    return f"{rate:.1%} ({100 * error:.1f})"


def paragraphs(
    description: Description, findings: list[str], version: str
) -> list[str]:
    """The analysis, the borrowing, the test, the assessment and its findings."""
    how = f"by simulation, with {description.reps:,} trials at each setting"
    if description.is_approximate:
        how = "by a large-sample approximation, which simulation has yet to confirm"
    units = (
        f", measured in {description.drift_units}" if description.drift_units else ""
    )
    analysis = [
        f"The treatment effect is {description.scale}, in the trial's population.",
        *description.analysis,
    ]
    test = [
        f"The analysis is a {description.test_phrase}.",
        *schedule_sentences(description),
        *_guarantee(description),
    ]
    assessment = [
        f"The design was assessed {how}, using ecborrow {version}. Trials were drawn "
        f"from {description.origin}.",
        *description.assumptions.get("Follow-up", [])[:1],  # the trial's
        f"Drift is {description.drift_meaning}{units}.",
    ]
    results = [*findings, *description.whole_trial]
    if findings:
        results.append(
            "These figures hold for that scenario, and for the drifts that were tried."
        )
    parts = (analysis, description.borrowing, test, assessment, results)
    return [" ".join(sentences) for sentences in parts if sentences]


def _guarantee(description: Description) -> Iterator[str]:
    if not description.borrows:
        return
    test = description.test
    if test.ceiling is None:
        yield (
            "The type I error is not capped, so it can exceed that level if the "
            "external controls differ from the trial's in ways that the models miss."
        )
        return
    spent = " over all the looks" * bool(description.looks)
    yield (
        f"A finding must also hold in the trial's own data at a one-sided "
        f"{percent(test.ceiling)}{spent}, so that in large samples {test.bound}, "
        "whatever the external controls are."
    )


def characteristics_findings(
    table: pd.DataFrame, description: Description
) -> list[str]:
    most = "up to " * bool(description.looks)
    size = (
        ""
        if description.n_trial is None
        else f"With {most}{description.n_trial:,} patients, "
    )
    sentences = []
    for effect, cell in table.groupby("effect"):
        rates = cell[cell["estimator"] == SHRINKAGE].rename(
            columns={"rejection": "rate", "rejection_mcse": "error"}
        )
        if rates.empty:
            continue
        is_null = description.test.hypothesis.holds_at(effect)
        what = "type I error" if is_null else "power"
        start = f"{size}at a true {description.true_effect(effect)}"
        by_drift = _over_drifts(rates, is_null)
        text = f"{sentence_case(start)} the {what} is {by_drift}"
        trial_only = cell[cell["estimator"] == TRIAL_ONLY].sort_values("drift", key=abs)
        if description.borrows and not is_null and len(trial_only):
            rate, error = trial_only[["rejection", "rejection_mcse"]].iloc[0]
            text += f"; {description.trial_only_phrase} it is {rate_text(rate, error)}"
        sentences.append(f"{text}.")
        size = ""
    return _with_mcse_note(sentences, description)


def size_findings(
    sizes: pd.DataFrame,
    type1: pd.DataFrame,
    powers: pd.DataFrame,
    target: PowerTarget,
    description: Description,
) -> list[str]:
    names = {SHRINKAGE: "with borrowing", TRIAL_ONLY: description.trial_only_phrase}
    if not description.borrows:
        names = {TRIAL_ONLY: "under this plan"}
    needs = [
        f"{_patients(sizes.loc[name], description)} {how}"
        for name, how in names.items()
        if name in sizes.index
    ]
    sentences = [
        f"For {percent(target.power)} power at a true "
        f"{description.true_effect(target.effect)} and a drift of {target.drift:g}, "
        f"the trial needs {', and '.join(needs)}."
    ]
    for table, column, what in (
        (type1, "type1", "type I error"),
        (powers, "power", "power"),
    ):
        rates = table[table["estimator"] == SHRINKAGE]
        rates = rates.rename(columns={column: "rate", f"{column}_mcse": "error"})
        if description.borrows and len(rates):
            sentences.append(
                f"With borrowing and {rates['n_trial'].iloc[0]:,} patients, the {what} "
                f"is {_over_drifts(rates, column == 'type1')}."
            )
    sentences += [
        expectation(sizes.loc[name], how, description)
        for name, how in names.items()
        if name in sizes.index and pd.notna(sizes.loc[name].get("mean_patients"))
    ]
    return _with_mcse_note(sentences, description)


def _patients(row: pd.Series, description: Description) -> str:
    if pd.isna(row["n_trial"]):
        return "more patients than were tried"
    size = f"{description.size_text(row['n_trial'])} patients"
    if not (description.is_approximate or row["n_trial"] == description.smallest_size):
        size += f" (Monte Carlo error {row['n_trial_mcse']:.0f})"
    return size + (f" for {row['events']:,.0f} events" if "events" in row else "")


def comparison(description: Description, effects: Iterable[float] = ()) -> str:
    """The trial alone at the cap's level: its size, or its power at these effects."""
    if description.relaxed is None:
        return ""
    test, figures = description.test, []
    if row := description.relaxed_size:
        figures.append(f"It needs {_patients(pd.Series(row), description)}.")
    for effect in effects:
        if not test.hypothesis.holds_at(effect):
            rates = description.relaxed_rates[effect]
            figures.append(
                f"Its power is {rate_text(rates.rate, rates.mcse)} at a true "
                f"{description.true_effect(effect)}."
            )
    level = percent(description.relaxed.alpha)
    return " ".join(
        [
            f"The trial could be tested alone, at a {test.hypothesis.sided} {level}, "
            "which is the cap's level.",
            *figures,
            "That test needs about as few patients as borrowing does, or fewer, and it "
            f"loses no power to drift. But its type I error is {level} always. With "
            f"borrowing it is about {percent(test.hypothesis.alpha)} if there is no "
            "drift, and rises only if there is one.",
        ]
    )


def _over_drifts(rows: pd.DataFrame, highest: bool) -> str:
    def at(row: pd.Series) -> str:
        where = f"at a drift of {row['drift']:g}" if row["drift"] else "with no drift"
        return f"{rate_text(row['rate'], row['error'])} {where}"

    rows = rows.sort_values("drift", ignore_index=True)
    if len(rows) == 1:
        return at(rows.iloc[0])
    worst = rows.loc[rows["rate"].idxmax() if highest else rows["rate"].idxmin()]
    no_drift = [f"{at(row)}, and " for _, row in rows[rows["drift"] == 0].iterrows()]
    return (
        f"{''.join(no_drift)}at its {'highest' if highest else 'lowest'} "
        f"{rate_text(worst['rate'], worst['error'])} over the {len(rows)} drifts "
        f"tried, from {rows['drift'].iloc[0]:g} to {rows['drift'].iloc[-1]:g}"
    )


def _with_mcse_note(sentences: list[str], description: Description) -> list[str]:
    if description.is_approximate or not sentences:
        return sentences
    return [*sentences, "Figures in parentheses are Monte Carlo standard errors."]
