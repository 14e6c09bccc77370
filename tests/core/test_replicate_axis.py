"""The equations pass replicates through side by side."""

from dataclasses import fields, is_dataclass

import numpy as np
import pytest

from ecborrow._core.analysis import analyse
from ecborrow._core.glm.families import Family
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._inference.intervals.rules import infer
from tests.support import fit, simulated


def side_by_side(first, second):
    """One object like both, each of whose arrays has a leading axis."""
    if isinstance(first, np.ndarray):
        return np.array([first, second]) if first.shape == second.shape else None
    if isinstance(first, dict):
        return {key: side_by_side(first[key], second[key]) for key in first}
    if type(first) in (tuple, list):
        return type(first)(map(side_by_side, first, second))
    if is_dataclass(first) and not isinstance(first, Family):
        names = (field.name for field in fields(first) if field.init)
        return type(first)(
            **{n: side_by_side(getattr(first, n), getattr(second, n)) for n in names}
        )
    return first


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "binomial", "contrast": "log_odds_ratio", "strata": "g"},
        {"effect": "by_arm", "baseline": "unadjusted", "concept_shift": None},
    ],
)
def test_two_replicates_at_once(options):
    family = options.get("family", "gaussian")
    alone = [fit(simulated(s, family=family), **options)._analysis for s in (0, 1)]
    sample, models = side_by_side(*((a.sample, a.models) for a in alone))
    both = analyse(sample, alone[0].options, models)
    for name in both.estimates:
        for reading, found in infer(both, Hypothesis(), name).columns().items():
            expected = [infer(a, Hypothesis(), name).columns()[reading] for a in alone]
            np.testing.assert_allclose(found.T, expected, rtol=1e-10)
