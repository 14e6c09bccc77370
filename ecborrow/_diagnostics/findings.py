"""Every number that leaves in a file, so that the report and the JSON agree."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._core.estimands import Estimand
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import balance_table
from ecborrow._diagnostics.notes import fit_notes
from ecborrow._diagnostics.reliance import Reliance, reliance
from ecborrow._inference.by_visit import Course, visit_course
from ecborrow._inference.drift.bias_aware import tipping_bias
from ecborrow._inference.drift.refits import DriftRefits
from ecborrow._inference.drift.sensitivity import sensitivity_curve
from ecborrow._inference.missing_sensitivity import tipping_delta
from ecborrow._inference.sources import by_source
from ecborrow._inference.tables import effect_tables, estimate_table
from ecborrow._shared.caution import Caution
from ecborrow._version import installed_version
from ecborrow.errors import EcborrowError

_LIBRARIES = ("ecborrow", "numpy", "scipy", "pandas", "formulaic")
FEWEST_AVERAGED = 5


@dataclass(frozen=True)
class EffectFindings:
    """`sensitivity` is None where nothing is borrowed, or else `failure` says why.

    `tipping_delta` is NaN for an endpoint that imputes nothing.
    """

    comparison: pd.DataFrame
    tipping_point: float
    sensitivity: pd.DataFrame | None
    failure: str
    reliance: Reliance
    tipping_delta: float


@dataclass(frozen=True)
class Findings:
    """`balance` is None without external rows. `remarks` are the other notes.

    `course` is None unless the outcome has visits.
    """

    study: Study
    analysis: Analysis
    hypothesis: Hypothesis
    estimates: pd.DataFrame
    effects: dict[Estimand, EffectFindings]
    balance: pd.DataFrame | None
    warnings: list[str]
    remarks: list[str]
    course: Course | None


def gather(
    study: Study,
    analysis: Analysis,
    cautions: Sequence[Caution],
    hypothesis: Hypothesis,
) -> Findings:
    endpoint, course = study.sample.endpoint, None
    if endpoint.at_each_visit():
        course = visit_course(study, analysis, hypothesis)
    return Findings(
        study,
        analysis,
        hypothesis,
        estimate_table(analysis, hypothesis),
        {
            effect: EffectFindings(
                table,
                *_drift(study, analysis, effect, hypothesis),
                tipping_delta(analysis, effect, hypothesis)
                if endpoint.imputes
                else np.nan,
            )
            for effect, table in effect_tables(analysis, hypothesis).items()
        },
        None if study.sample.places.trial.all() else _balance(study, analysis),
        list(map(str, cautions)),
        [*fit_notes(study, analysis), *(course.problems if course else ())],
        course,
    )


def _balance(study: Study, analysis: Analysis) -> pd.DataFrame:
    """The mean of very few rows is all but a patient's own value."""
    if analysis.by_source:
        each = {k: _balance(*fit) for k, fit in by_source(study, analysis).items()}
        return pd.concat(each, names=["source"])
    table, trial = balance_table(study, analysis), study.sample.places.trial
    for rows, means in (
        (trial, ["trial_mean"]),
        (~trial, ["external_mean", "weighted_mean"]),
    ):
        if rows.sum() < FEWEST_AVERAGED:
            table[[*means, "std_dev", "variance_ratio"]] = np.nan  # lest they tell
    return table


def _drift(
    study: Study, analysis: Analysis, effect: Estimand, hypothesis: Hypothesis
) -> tuple[float, pd.DataFrame | None, str, Reliance]:
    tipping, curve, failure = np.nan, None, ""
    refits = DriftRefits(study, analysis)
    if analysis.has_own_weight(effect):
        tipping = tipping_bias(analysis, effect, hypothesis)
    if analysis.borrows(effect):
        try:
            curve = sensitivity_curve(refits, None, effect, hypothesis)
        except EcborrowError as error:
            failure = str(error)
    return tipping, curve, failure, reliance(refits, effect, hypothesis, curve)


def versions() -> dict[str, str]:
    """Of the software that the numbers pass through."""
    found = {name: installed_version(name) for name in _LIBRARIES}
    return found | {"python": platform.python_version()}
