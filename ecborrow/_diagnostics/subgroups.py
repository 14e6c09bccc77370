"""The whole analysis again within each subgroup, with what each fit had to say."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecborrow._core.analysis import Analysis, analyse
from ecborrow._core.estimands import Estimand
from ecborrow._core.estimators import COMPARED
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._core.places import CONTROL, Places
from ecborrow._data.columns.frame import Originals
from ecborrow._data.indexes import index_in_order
from ecborrow._data.study import Study
from ecborrow._data.subgroups.splitting import Level, Splitter
from ecborrow._diagnostics.fit_cautions import fit_cautions
from ecborrow._inference.caveats import not_adjusted
from ecborrow._inference.intervals.rules import infer
from ecborrow._inference.multiplicity import cochran_pvalue
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import EcborrowError

COUNTS = ("n_treated", "n_control", "n_external")


class Subgroups(NamedTuple):
    """`overall` has the main fit, in the columns of `table`."""

    table: pd.DataFrame
    overall: pd.DataFrame
    cautions: list[Caution]


class _Main(NamedTuple):
    study: Study
    analysis: Analysis
    cautions: Sequence[Caution]
    effect: Estimand
    hypothesis: Hypothesis

    @property
    def arm(self) -> str:
        return self.study.sample.effects[self.effect]


def subgroups(
    study: Study,
    analysis: Analysis,
    cautions: Sequence[Caution],
    originals: Originals,
    by: object,
    effect: Estimand,
    hypothesis: Hypothesis,
) -> Subgroups:
    """`cautions` are the main fit's, which no level repeats."""
    if study.sample.published:
        raise EcborrowError(
            "Published studies describe whole control arms, so they say nothing of a "
            "subgroup. For the trial's own subgroups, fit it with source=False and "
            "without published=."
        )
    unadjusted = [
        Caution("subgroups", text) for text in not_adjusted(analysis, "subgroups()")
    ]
    analysis = analysis.reported_with(boundary=None)
    main = _Main(study, analysis, cautions, effect, hypothesis)
    splitter = Splitter(study, originals)
    levels = {name: splitter.levels(name) for name in _names(by)}
    tables, keys = [], []
    for name, of_column in levels.items():
        table = pd.concat([_level(main, splitter, level) for level in of_column])
        pvalues = {
            estimator: cochran_pvalue(*rows[["estimate", "std_err"]].to_numpy().T)
            for estimator, rows in table.groupby(level=0)
        }
        table.insert(table.shape[1] - 1, "interaction_pvalue", table.index.map(pvalues))
        tables.append(table)
        keys += [(name, level.value, one) for level in of_column for one in COMPARED]
    if any(type(level) is int and level in (0, 1) for _, level, _ in keys):
        # An index cannot hold both True and 1, and would show stage 1 as True.
        keys = [(n, int(v) if isinstance(v, bool) else v, e) for n, v, e in keys]
    index = index_in_order(keys, ["variable", "level", "estimator"])
    table = pd.concat(tables).set_axis(index)
    return Subgroups(
        table, _rows(main, study, analysis), [*unadjusted, *_gathered(table, levels)]
    )


def _names(by: object) -> list[str]:
    names: list[Any] = list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if not names or not all(isinstance(name, str) for name in names):
        raise EcborrowError(
            "by must be a column's name, or a list of names, as in by=['sex', 'stage']."
        )
    return list(dict.fromkeys(names))


def _level(main: _Main, splitter: Splitter, level: Level) -> pd.DataFrame:
    """A level whose external rows cannot be used still has the trial's own answer."""
    places = main.study.patients.places[level.rows]
    counts = _counts(main, main.study, places)
    if level.is_missing:
        return _unfitted(main, counts, "Not fitted: these patients have no level.")
    for arm, count in (("treated", "n_treated"), ("control", "n_control")):
        if not counts[count]:
            return _unfitted(main, counts, f"Not fitted: the {arm} arm has no rows.")
    notes = []
    if main.study.patients.places.external.any() and not places.external.any():
        notes.append("Nothing is borrowed: there are no external rows.")
    for trial_alone in (False, True) if places.external.any() else (True,):
        try:
            study = splitter.study(level, trial_alone=trial_alone)
            analysis = analyse(study.sample, main.analysis.options)
        except EcborrowError as error:
            if trial_alone:
                return _unfitted(main, counts, f"Not fitted: {_continuing(error)}")
            notes.append(f"Nothing is borrowed: {_continuing(error)}")
            continue
        earned = (*study.cautions, *fit_cautions(study, analysis))
        notes += [one.text for one in earned if one not in main.cautions]
        break
    return _rows(main, study, analysis).assign(note=" ".join(notes))


def _continuing(error: Exception) -> str:
    text = str(error)
    return text[0].lower() + text[1:]


def _counts(main: _Main, study: Study, places: Places) -> dict[str, int]:
    treated = places.in_arm(1 + study.labels.treated.index(main.arm))
    groups = treated, places.in_arm(CONTROL), places.external
    return {name: int(rows.sum()) for name, rows in zip(COUNTS, groups, strict=True)}


def _rows(main: _Main, study: Study, analysis: Analysis) -> pd.DataFrame:
    # A level may lack another arm, and its effects then have other names.
    effect = next(e for e, arm in study.sample.effects.items() if arm == main.arm)
    by_estimator: dict[str, Any] = {
        name: infer(analysis, main.hypothesis, name, effect).columns()
        for name in COMPARED
    }
    table = pd.concat(
        pd.DataFrame(columns, [name]) for name, columns in by_estimator.items()
    )
    return table.assign(**_counts(main, study, study.patients.places))


def _unfitted(main: _Main, counts: dict[str, int], note: str) -> pd.DataFrame:
    return (_rows(main, main.study, main.analysis) * np.nan).assign(**counts, note=note)


def _gathered(table: pd.DataFrame, levels: dict[str, list[Level]]) -> list[Caution]:
    """One warning for all the levels."""
    parts = [
        f"'{name}' is missing for {counted(of_column[-1].rows.sum(), 'patient')}, "
        "who are in none of its levels."
        for name, of_column in levels.items()
        if of_column[-1].is_missing
    ]
    every = [(name, level) for name, of_column in levels.items() for level in of_column]
    kinds: dict[str, list[str]] = {}
    rows = table.iloc[:: len(COMPARED)].itertuples()
    for (name, level), row in zip(every, rows, strict=True):
        if row.note and not level.is_missing:
            kind = "Fitted with warnings"
            if np.isnan(row.estimate):
                kind = "Not fitted, and so not in the interaction test"
            elif row.note.startswith("Nothing is borrowed"):
                kind = "Fitted on the trial alone"
            kinds.setdefault(kind, []).append(f"{name} = {level.value}")
    parts += [f"{kind}: {listing(at, quote=False)}." for kind, at in kinds.items()]
    if kinds:
        parts.append("The column 'note' of subgroups() gives the reasons.")
    return [Caution("subgroups", " ".join(parts))] if parts else []
