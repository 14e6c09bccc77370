"""From the patients to the arrays of the core: the endpoint and every design."""

from typing import Any

import pandas as pd

from ecborrow._core.endpoints.base import Endpoint
from ecborrow._core.glm.design import Design
from ecborrow._core.sample import Sample
from ecborrow._data.checks import levels
from ecborrow._data.formulas.left_side import ANALYSED_VALUE
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels
from ecborrow._data.patients.table import PatientTable
from ecborrow._data.sample.designs import DesignStore, shift_values
from ecborrow._data.sample.endpoint import read_endpoint
from ecborrow._data.sample.known_shifts import known_shift
from ecborrow._data.sample.published import read_summaries
from ecborrow._data.sample.validation import validation_sample
from ecborrow._formula.evaluation import Evaluator


def build_sample(
    spec: Specification,
    formulas: Formulas,
    labels: ArmLabels,
    patients: PatientTable,
    validation: PatientTable | None,
    stacked: Evaluator,
    frame: pd.DataFrame | None,
    centred: bool,
) -> Sample:
    second = validation and validation_sample(validation, spec, formulas, labels)
    primary = (
        stacked if validation is None else Evaluator(patients.columns, spec.functions)
    )
    store = DesignStore(len(patients), centred)
    shifts: dict[str, Any] = {}

    def outcome() -> Design:
        inputs = formulas.outcome.inputs
        return store.design(formulas.outcome, {v: primary.finite(v) for v in inputs})

    def read() -> Endpoint:
        return read_endpoint(
            spec, formulas, labels, primary, patients.places, patients.onsets, outcome
        )

    # An observed outcome is checked before a shift uses it. Any other is read last,
    # when the outcome model's design can share a shift's memory.
    endpoint = read() if formulas.left.has(Role.OUTCOME) else None
    if patients.places.external.any():
        places, shift_store = patients.places, store
        if second:
            places = places.followed_by(second.places)
            shift_store = DesignStore(len(places), centred)
        # The concept shift first: it is usually the widest, and the others part of it.
        for name, side in reversed(formulas.fitted_shifts.items()):
            values = shift_values(side, formulas, stacked, places, primary)
            if second:
                levels.require_validation_levels(name, values, places, len(patients))
            shifts[name] = shift_store.design(side, values)
            if ANALYSED_VALUE in values:
                shifts["value_column"] = len(shifts[name].names) - 1
        for name, known in formulas.known_shifts.items():
            shifts[name] = known_shift(
                name, known, patients.columns, patients.places, frame
            )
        shifts["validation"] = second

    endpoint = endpoint or read()
    return Sample(
        endpoint,
        patients.places,
        labels.treated,
        outcome(),
        recalibrate=bool(spec.recalibrate),
        strata=patients.strata,
        sources=spec.sources,
        slopes=spec.slopes,
        published=read_summaries(spec, patients.columns, endpoint, patients.places),
        **shifts,
    )
