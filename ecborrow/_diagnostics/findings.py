"""Every number that leaves in a file, so that the report and the JSON agree."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis
from ecborrow._data.study import Study
from ecborrow._diagnostics.balance import balance_table
from ecborrow._diagnostics.notes import fit_notes
from ecborrow._inference import intervals as wald
from ecborrow._inference import tables
from ecborrow._inference.bias_aware import Blend, tipping_point
from ecborrow._output.effect_words import sensitivity_curve
from ecborrow._version import installed_version
from ecborrow.errors import EcborrowError

_LIBRARIES = ("ecborrow", "numpy", "scipy", "pandas", "formulaic")
FEWEST_AVERAGED = 5


@dataclass(frozen=True)
class EffectFindings:
    """`sensitivity` is None where nothing is borrowed, or else `failure` says why."""

    comparison: pd.DataFrame
    tipping_point: float
    sensitivity: pd.DataFrame | None
    failure: str


@dataclass(frozen=True)
class Findings:
    """`balance` is None without external rows. `remarks` are the other notes."""

    study: Study
    analysis: Analysis
    alpha: float
    estimates: pd.DataFrame
    effects: dict[str, EffectFindings]
    balance: pd.DataFrame | None
    warnings: list[str]
    remarks: list[str]


def gather(
    study: Study, analysis: Analysis, cautions: Sequence[str], alpha: float
) -> Findings:
    return Findings(
        study,
        analysis,
        alpha,
        wald.estimate_table(analysis.estimates, analysis.options.cov_type, alpha),
        {name: _effect(study, analysis, name, alpha) for name in study.sample.effects},
        None if study.sample.trial.all() else _balance(study, analysis),
        list(cautions),
        fit_notes(study, analysis),
    )


def _balance(study: Study, analysis: Analysis) -> pd.DataFrame:
    """The mean of very few rows is all but a patient's own value."""
    table, trial = balance_table(study, analysis), study.sample.trial
    for rows, means in (
        (trial, ["trial_mean"]),
        (~trial, ["external_mean", "weighted_mean"]),
    ):
        if rows.sum() < FEWEST_AVERAGED:
            table[[*means, "std_dev"]] = np.nan  # which would give the means back
    return table


def borrows(analysis: Analysis, effect: str) -> bool:
    """Whether the external rows have any say in this effect's shrinkage estimate."""
    labels = [effect]
    if analysis.options.effect == "by_arm":
        labels = [analysis.sample.effects[effect], "control"]
    return any(analysis.against_trial_only(label).possible for label in labels)


def _effect(
    study: Study, analysis: Analysis, effect: str, alpha: float
) -> EffectFindings:
    tipping, curve, failure = np.nan, None, ""
    if analysis.has_own_weight(effect):
        tipping = float(tipping_point(Blend.of(analysis, effect), 0, alpha))
    if borrows(analysis, effect):
        try:
            curve = sensitivity_curve(study, analysis, None, effect, alpha)
        except EcborrowError as error:
            failure = str(error)
    comparison = tables.comparison_table(analysis, effect, None, alpha)
    return EffectFindings(comparison, tipping, curve, failure)


def versions() -> dict[str, str]:
    """Of the software that the numbers pass through."""
    found = {name: installed_version(name) for name in _LIBRARIES}
    return found | {"python": platform.python_version()}
