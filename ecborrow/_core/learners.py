"""A prognostic score: a learner's predictions, from the external rows alone."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.endpoints.complete import Complete
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import Family
from ecborrow._core.outcome import fit_outcome
from ecborrow._core.places import Places
from ecborrow._core.sample import Sample
from ecborrow._shared.checks import check_choice
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError, FitError

NAMED_LEARNERS = ("glm", "boosting", "forest")
FOLDS = 5


def check_learner(option: str, learner: Any) -> None:
    if isinstance(learner, str):
        return check_choice(option, learner, NAMED_LEARNERS)
    needed = ("fit", "predict", "get_params")
    # A stack has `predict` only on its class, until it is fitted.
    if isinstance(learner, type) or not all(
        hasattr(learner, name) or hasattr(type(learner), name) for name in needed
    ):
        raise EcborrowError(
            f"{option} must be one of {listing(NAMED_LEARNERS)}, or a scikit-learn "
            f"regressor such as Ridge(), not {learner!r}."
        )
    if _is_classifier(learner):
        raise EcborrowError(
            f"{option} is a classifier, whose predictions are only labels. Use a "
            "regressor: for a 0/1 outcome, it predicts the probability."
        )
    return None


def _is_classifier(learner: Any) -> bool:
    if hasattr(learner, "predict_proba") or hasattr(learner, "decision_function"):
        return True
    if find_spec("sklearn") is None:
        return False
    from sklearn import base

    return isinstance(learner, base.BaseEstimator) and base.is_classifier(learner)


def prognostic_score(
    learner: Any, design: Design, y: Floats, external: Ints, family: Family
) -> Floats:
    """An external row's out-of-fold prediction, and a trial row's mean over the folds.

    `external` lists those rows in an order that depends on their contents alone, and
    `y` has their values in that order.
    """
    fold = np.random.default_rng(0).permutation(len(external)) % FOLDS
    predictions = np.empty((FOLDS, len(design.matrix)))
    for at in range(FOLDS):
        rows, seen = external[fold != at], y[fold != at]
        if learner == "glm":
            predictions[at] = _by_glm(design, rows, seen, family)
        else:
            predictions[at] = _by_scikit_learn(learner, design, rows, seen)
    score = predictions.mean(axis=0)
    score[external] = predictions[fold, external]
    if not np.isfinite(score).all():
        raise FitError(
            "The score's learner predicts values that are not finite. Look for extreme "
            "values among its predictors, or use another learner."
        )
    return score


def _by_glm(design: Design, rows: Ints, y: Floats, family: Family) -> Floats:
    everyone = np.zeros(len(design.matrix), dtype=np.intp)
    values, group = np.zeros(len(everyone)), np.zeros(len(everyone), dtype=bool)
    values[rows], group[rows] = y, True
    sample = Sample(
        Complete("score", family, values), Places(everyone, everyone), (), design
    )
    return fit_outcome(sample, group).mean.values


def _by_scikit_learn(learner: Any, design: Design, rows: Ints, y: Floats) -> Floats:
    model, x = _fresh(learner), design.matrix[:, 1:] + design.centre[1:]
    try:
        predicted = model.fit(x[rows], y).predict(x)
        return np.asarray(predicted, dtype=float).reshape(len(x))
    except Exception as error:
        raise FitError(
            f"The score's learner failed: {type(error).__name__}: {error}. It is given "
            "the score's design matrix as an array, without the intercept."
        ) from error


def _fresh(learner: Any) -> Any:
    """A seeded copy, so that the user's own is never changed and a fit repeats."""
    if find_spec("sklearn") is None:
        raise EcborrowError(
            f"learner={learner!r} needs scikit-learn. Install it with "
            "'pip install scikit-learn', or use learner='glm'."
        )
    from sklearn import base, compose, ensemble, preprocessing

    if isinstance(learner, str):
        named = {
            "boosting": ensemble.HistGradientBoostingRegressor(
                max_depth=4, early_stopping=False
            ),
            "forest": ensemble.RandomForestRegressor(
                min_samples_leaf=5, max_features=0.5
            ),
        }
        # Their stopping rules have units, which the outcome's must not disturb.
        scaler = preprocessing.StandardScaler()
        learner = compose.TransformedTargetRegressor(
            named[learner], transformer=scaler, check_inverse=False
        )
    model = base.clone(learner)
    settings = model.get_params()
    for setting in settings.values():
        # A splitter is a setting with none of its own; `clone` has copied it.
        if hasattr(setting, "split") and getattr(setting, "random_state", 0) is None:
            setting.random_state = 0
    unseeded = [
        k for k, v in settings.items() if k.endswith("random_state") and v is None
    ]
    return model.set_params(**dict.fromkeys(unseeded, 0))
