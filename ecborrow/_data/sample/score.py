"""Add a prognostic score to a sample's outcome model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.glm.design import Design
from ecborrow._core.learners import FOLDS, prognostic_score
from ecborrow._core.places import EXTERNAL, Places
from ecborrow._core.sample import PrognosticScore, Sample
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.outcomes import where_observed
from ecborrow._data.sample.designs import design_of
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import columns_of
from ecborrow._shared.caution import Caution
from ecborrow.errors import DataError, FormulaError

_FEWEST_ROWS = 2 * FOLDS
_DIGITS = 12


def with_score(
    sample: Sample, spec: Specification, formulas: Formulas, values: Evaluator
) -> tuple[Sample, list[Caution]]:
    """The score is held fixed from here on, like any baseline covariate."""
    if (side := formulas.score) is None:
        return sample, []
    external = _sorted_by_content(sample.places, formulas, values)
    if len(external) < _FEWEST_ROWS:
        raise DataError(
            f"The score is learned from the external rows in {FOLDS} folds, and there "
            f"are only {len(external)}. Add external rows, or remove score=."
        )
    if not side.terms or side.offsets:
        raise FormulaError(
            "The score needs predictors and no offset, as in '~ age + sex'."
        )
    _refuse_trial_outcomes(formulas, values, external)
    design = design_of(side, values)
    endpoint = sample.endpoint.as_borrowed.for_score().take(external)
    y = endpoint.values(sample.places[external]).values
    score = prognostic_score(spec.learner, _exact(design), y, external, endpoint.family)

    outcome = sample.outcome.followed_by("score", score)
    trial = np.flatnonzero(sample.places.trial)
    if len(outcome.names) - 1 not in orthonormal_basis(outcome, trial).redundant:
        return replace(sample, outcome=outcome, score=PrognosticScore(score, True)), []
    text = (
        "In the trial, the score is constant or a combination of the outcome model's "
        "terms, so it adds nothing and is left out. Give it other predictors, or "
        "another learner."
    )
    return replace(sample, score=PrognosticScore(score, False)), [
        Caution("score_adds_nothing", text)
    ]


def _sorted_by_content(places: Places, formulas: Formulas, values: Evaluator) -> Ints:
    """The external rows by their contents, so that the folds ignore their order."""
    rows, keys = np.flatnonzero(places.external), []
    for name in columns_of((*formulas.covariates, *formulas.expressions)):
        column = values.table[name]
        if isinstance(column, pd.Categorical):
            column = np.argsort(np.argsort(column.categories))[column.codes]
        keys.append(column[rows])
    order, source = np.lexsort(keys[::-1]), places.source[rows]
    if source.min(initial=EXTERNAL) == source.max(initial=EXTERNAL):
        return rows[order]
    return rows[np.lexsort([_source_ranks(source, keys, order), *keys[::-1]])]


def _source_ranks(source: Ints, keys: list[Floats], order: Ints) -> Ints:
    """For equal rows of two sources. It ranks the sources by content, not name."""
    lines = np.nan_to_num(np.array(keys, dtype=float)[:, order], nan=np.inf)
    kind = np.r_[0, (lines[:, 1:] != lines[:, :-1]).any(axis=0).cumsum()]
    codes = np.unique(source)
    ranked = sorted(codes, key=lambda code: kind[source[order] == code].tolist())
    return np.argsort(ranked)[codes.searchsorted(source)]


def _exact(design: Design) -> Design:
    """Without the rounding that centring leaves, which depends on the rows' order."""
    raw = design.matrix + design.centre
    size = 10.0 ** np.ceil(np.log10(np.abs(raw).max(axis=0).clip(1e-300)))
    return replace(
        design,
        matrix=np.asfortranarray(np.round(raw / size, _DIGITS) * size),
        centre=0 * design.centre,
    )


def _refuse_trial_outcomes(formulas: Formulas, values: Evaluator, rows: Ints) -> None:
    alone = Evaluator(values.table.take(rows), values.functions)
    for part in formulas.left.parts:
        by_itself, among_all = (
            where_observed(part, each)
            if formulas.left.has(Role.VISIT) or part.is_condition
            else each(part)
            for each in (alone, values)
        )
        if not np.allclose(by_itself, among_all[rows], 1e-12, 0, equal_nan=True):
            raise FormulaError(
                f"The outcome '{part.text}' depends on which rows it is computed from, "
                "so the trial's outcomes would reach the score's learner. Compute it "
                "with fixed constants."
            )
