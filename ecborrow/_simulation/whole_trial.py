"""A design's power with all the trial's follow-up, where a registry cuts that short."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ecborrow._core.endpoints.survival.measures import HAZARD
from ecborrow._core.endpoints.wording.survival import CUT_SHORT
from ecborrow._core.estimators import TRIAL_ONLY
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._simulation import runner
from ecborrow._simulation.fitting import frames_of
from ecborrow._simulation.performance import performance_table
from ecborrow._simulation.reports.description import Description
from ecborrow._simulation.reports.methods import rate_text
from ecborrow._simulation.scenario import Scenario
from ecborrow._simulation.sequential.entry import trial_rows
from ecborrow._simulation.variation import RunSettings

_PILOT = 20
_FEWEST_CUT = 2  # of the pilot's trials
_MOST_IF_APPROXIMATE = 200


def with_whole_trial(
    description: Description, settings: RunSettings, cells: Mapping[str, Scenario]
) -> Description:
    """`cells` has the scenarios to simulate, each by a phrase for its setting."""
    spec = settings.plan._spec
    if spec.target != (HAZARD, None) or spec.source is False or not cells:
        return description
    if spec.borrow_until is not None:
        return description
    hypothesis, root = settings.hypothesis, settings.root
    first = next(iter(cells.values()))
    pilot = runner.run(first, settings.plan, hypothesis, _PILOT, root, 1, "Checking")
    cautions = pilot.cautions if isinstance(pilot, runner.Run) else []
    if sum(any(c.code == CUT_SHORT for c in one) for one in cautions) < _FEWEST_CUT:
        return description

    alone = copy(settings.plan)
    alone._spec = replace(spec, external_subset=None, score=None, learner="glm")
    reps = settings.reps
    if description.is_approximate:
        reps = min(reps, _MOST_IF_APPROXIMATE)
    rates = []
    # With all its follow-up, a trial with looks would take them at other times.
    for setting, cell in () if description.looks else cells.items():
        trial = Scenario(partial(_trial_alone, cell, spec), {})
        run = runner.run(
            trial, alone, hypothesis, reps, root, settings.n_jobs, "The whole trial"
        )
        if isinstance(run, runner.Run):
            row = performance_table(run).loc[TRIAL_ONLY, settings.variation.estimand]
            rates.append(f"{rate_text(row.rejection, row.rejection_mcse)} {setting}")
    text = (
        "Each trial is cut short at the end of the external follow-up, for trial_only "
        "too."
    )
    if rates:
        text += (
            " With all its follow-up and no external patients, the whole trial has a "
            f"power of {', and '.join(rates)}. Monte Carlo errors are in parentheses."
        )
    return replace(
        description,
        trial_only_phrase=f"{description.trial_only_phrase} (the trial cut short)",
        whole_trial=(text,),
    )


def _trial_alone(
    scenario: Scenario, spec: Specification, rng: np.random.Generator
) -> pd.DataFrame:
    frame = Frame(frames_of(scenario.draw(rng))[0], "data")
    return frame.data[trial_rows(frame, spec)]
