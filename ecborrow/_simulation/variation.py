"""A scenario at other drifts, effects and sizes."""

import math
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np

from ecborrow._api.plan import Plan
from ecborrow._core.endpoints.survival.measures import HAZARD
from ecborrow._core.estimands import EFFECT
from ecborrow._core.hypothesis import Hypothesis
from ecborrow._shared.checks import check_finite, is_number
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import listing
from ecborrow._simulation.built_in.base import BuiltInTrial, built_in
from ecborrow._simulation.built_in.sources import SeveralSources
from ecborrow._simulation.fitting import relaxed
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.truth import planned_truth
from ecborrow.errors import EcborrowError

if TYPE_CHECKING:
    from ecborrow._simulation.sizing.looks_size import LooksSize

Adjustable = Scenario | Callable[..., Scenario]


class Variation:
    """Makes each scenario, and checks that its true effect is the one asked for.

    `default_effect` (on the plan's scale) and `default_drift` are those that a built-in
    scenario was given.
    """

    def __init__(
        self, scenario: Adjustable, plan: Plan, arm: object, keywords: tuple[str, ...]
    ) -> None:
        self.arm = None if arm is None else label(arm)
        self.estimand = EFFECT._replace(arm=self.arm).label
        self.trial: BuiltInTrial | None = None
        self.default_effect: float | None = None
        self.default_drift = 0.0
        self.notes: list[str] = []
        self._plan, contrast = plan, plan._options.contrast
        self._make: Callable[..., Any]
        if (stated_trial := built_in(scenario)) is not None:
            self.trial = trial = stated_trial.restated(plan._spec)
            # Without the rounding of a subtraction, so that 0.15 is 0.15.
            self.default_effect = float(f"{self._true_effect(trial.scenario()):.12g}")
            if trial.contrast == contrast and trial.effect is not None:
                self.default_effect = trial.effect
            self.default_drift = trial.drift
            if isinstance(trial, SeveralSources):
                self.notes.append(trial.drift_note)
            self._make = lambda **changes: replace(
                trial, contrast=contrast, **changes
            ).scenario()
            return
        if not (callable(scenario) and _accepts(scenario, keywords)):
            raise EcborrowError(
                f"The scenario must let {listing(keywords)} vary. Pass "
                "one from ecborrow.scenarios, such as scenarios.hybrid(), or a "
                "function that takes those keywords and returns a Scenario."
            )
        self._make = scenario

    def at(self, *, effect: float, **settings: float) -> Scenario:
        scenario = self._make(effect=effect, **settings)
        if not isinstance(scenario, Scenario):
            raise EcborrowError(
                "The scenario function must return a Scenario(draw, truth), not a "
                f"{type(scenario).__name__}."
            )
        truth = self._true_effect(scenario)
        # An effect found by subtracting two means carries their rounding error.
        rounding = 1e-12 * max(1, *map(abs, scenario.truth.values()))
        if not math.isclose(truth, effect, rel_tol=1e-6, abs_tol=rounding):
            measure, contrast = (
                self._plan._spec.target.measure,
                self._plan._options.contrast,
            )
            scale = f"contrast={contrast!r}"
            if measure == HAZARD:
                contrast, scale = "log hazard ratio", f"measure={measure!r}"
            raise EcborrowError(
                f"Asked for effect={effect:g}, the scenario function gave a true "
                f"{contrast} of {truth:g}. Make its effect argument the marginal "
                f"effect on the plan's scale, {scale}."
            )
        return scenario

    def _true_effect(self, scenario: Scenario) -> float:
        truth = planned_truth(scenario, self._plan)
        if self.estimand not in truth:
            raise EcborrowError(
                f"The scenario's truth has no '{self.estimand}'; it has "
                f"{listing(truth) or 'nothing'}. Add it, or check arm=, which picks "
                "one of several treated arms."
            )
        return truth[self.estimand]


@dataclass(kw_only=True)
class RunSettings:
    """What stays the same in every run of one planning table."""

    variation: Variation
    plan: Plan
    hypothesis: Hypothesis
    reps: int
    root: np.random.SeedSequence
    n_jobs: int
    # The size of the looks for a number of patients, where that number varies.
    looks_size: "LooksSize | None" = None

    def plan_for(self, n_trial: int | None) -> Plan:
        if self.looks_size is None or n_trial is None:
            return self.plan
        plan, options = copy(self.plan), self.plan._options
        assert options.looks is not None
        looks = replace(options.looks, size=self.looks_size(n_trial))
        plan._options = replace(options, looks=looks)
        return plan

    @property
    def borrows(self) -> bool:
        """Whether any external outcome joins the estimate, other than by a score."""
        spec = self.plan._spec
        return spec.source is not False and not spec.borrows_score_only

    @property
    def relaxed(self) -> Hypothesis | None:
        """The test of the trial alone that a capped design is set beside."""
        if not self.borrows:
            return None
        return relaxed(self.hypothesis, self.plan._options.max_inflation)


def _accepts(function: Callable[..., Any], keywords: tuple[str, ...]) -> bool:
    try:
        signature(function).bind(**dict.fromkeys(keywords))
    except (TypeError, ValueError):
        return False
    return True


def grid(name: str, given: Any) -> list[float]:
    """The distinct values, in order."""
    values = [given] if is_number(given) else given
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = []
    if not (values := list(values)):
        raise EcborrowError(
            f"{name} must list at least one number, as in {name}=[0, 0.2], not "
            f"{given!r}."
        )
    for value in values:
        check_finite(f"Each of {name}", value)
    return sorted({float(value) for value in values})
