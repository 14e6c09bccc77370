"""The true values of a plan's estimands in a scenario."""

import math

import numpy as np
from scipy.special import expit, logit

from ecborrow._api.plan import Plan
from ecborrow._core.contrasts import CONTRASTS, DIFFERENCE, LOG_ODDS_RATIO
from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.terms import split_sides
from ecborrow._simulation.built_in.base import BuiltInTrial, built_in
from ecborrow._simulation.scenario import Scenario
from ecborrow.errors import EcborrowError


def treated_mean(control: float, effect: float, contrast: str) -> float:
    """The mean whose `contrast` with the control's mean equals `effect`."""
    if np.isnan(CONTRASTS[contrast].within(control)):
        raise EcborrowError(
            f"A control mean of {control:g} has no {contrast}. Use "
            "contrast='difference', or a scenario with another control mean."
        )
    if contrast == DIFFERENCE.name or effect == 0:
        return control + effect
    if contrast == LOG_ODDS_RATIO.name:
        return float(expit(logit(control) + effect))
    if effect > 700:
        raise EcborrowError(f"effect={effect:g} is too large. Give the ratio's log.")
    return control * math.exp(effect)


def planned_truth(scenario: Scenario, plan: Plan) -> dict[str, float]:
    """On the plan's scale, and for a built-in scenario at its measure and horizon.

    Raises an error if the scenario's truth describes another outcome or other arms.
    """
    if (trial := built_in(scenario)) is not None:
        if plan._spec.published is not None:
            _check_drawn_alone(trial)
        if not trial.follows_plan:
            _check_arms(plan._spec)
        scenario = trial.restated(plan._spec).scenario()
    _check_outcome(scenario, plan._spec)
    return scenario.truth_on(plan._options.contrast)


def _check_drawn_alone(trial: BuiltInTrial) -> None:
    """With no source column, external rows would pass for the trial's controls."""
    if trial.n_external or (trial.drift and trial.drift_needs_rows):
        raise EcborrowError(
            "The plan borrows from published studies, so it has no use for this "
            "scenario's external rows or their drift. Use scenarios.from_published."
        )


def _check_outcome(scenario: Scenario, spec: Specification) -> None:
    if scenario.outcome is None or not (left := split_sides(spec.outcome)[0]):
        return
    function, arguments = spec.endpoint.function, spec.endpoint.arguments
    if function and f"{function}({', '.join(arguments)})" == scenario.outcome:
        return
    if Role.VISIT in spec.endpoint.part_roles and spec.visit is None:
        left = arguments[LeftSide.of(spec).visit_at(spec.at)]  # the analysed one
    if parse_expression(left, ()) != Expression.of_column(scenario.outcome):
        raise EcborrowError(
            f"The scenario's truth describes the column '{scenario.outcome}', but the "
            f"plan analyses '{left}'. Put {scenario.outcome} alone on the left, or "
            "state the truth for that outcome with Scenario(scenario.draw, truth)."
        )


def _check_arms(spec: Specification) -> None:
    if spec.control_label == "1" and spec.treatment == "treat":
        raise EcborrowError(
            f"The plan has control={spec.control!r}, but that is the treated arm of a "
            "built-in scenario, so its truth would describe the wrong arms. Remove "
            "control=, or state your own truth with Scenario(scenario.draw, truth)."
        )
