"""From a registry and a plan to a trial that can be drawn."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ecborrow._api.plan import Plan
from ecborrow._core.endpoints.survival.measures import MEASURES
from ecborrow._data.columns.frame import Frame
from ecborrow._formula.expression import columns_of
from ecborrow._shared.calls import warn
from ecborrow._shared.phrases import counted, listing
from ecborrow._simulation.built_in.base import Words
from ecborrow._simulation.registry.baseline import Baseline, baseline_columns
from ecborrow._simulation.registry.entry import (
    Entry,
    meets,
    trial_entry,
)
from ecborrow._simulation.registry.means import fit_means
from ecborrow._simulation.registry.outcomes import FollowUp, OutcomeGenerator
from ecborrow._simulation.registry.reading import (
    Registry,
    condition_columns,
    read_registry,
)
from ecborrow._simulation.registry.times import fit_times
from ecborrow._simulation.registry.trial import (
    Layout,
    RegistryTrial,
    refuse_intercurrent,
)
from ecborrow._simulation.registry.writing import Coded, as_array
from ecborrow.errors import EcborrowError

_ROWS_PROBED = 2000
_GENERATORS = dict.fromkeys(MEASURES, fit_times)


def registry_trial(
    data: Any,
    plan: Plan,
    *,
    eligible: str | None,
    terms: str | None,
    treated: Any,
    followed: FollowUp,
    n_external: int | None,
    **settings: Any,
) -> RegistryTrial:
    spec = plan._spec
    refuse_intercurrent(spec)
    if spec.published is not None:
        raise EcborrowError(
            "The plan borrows from published studies, and from no registry's rows. Use "
            "scenarios.from_published."
        )
    registry = read_registry(data, spec, terms, eligible)
    entry = trial_entry(registry, eligible, treated)
    registry = registry.without_kept_blanks(entry.eligible)
    fit = _GENERATORS.get(spec.target.measure, fit_means)
    model = fit(registry, entry.eligible, followed)
    _check_writable(registry, model)
    baseline = baseline_columns(registry, entry, eligible)
    if n_external is None:
        n_external = 0 if spec.source is False else len(registry)
    trial = RegistryTrial(
        n_external=n_external,
        contrast=plan._options.contrast,
        known_shifts=False,
        spec=spec,
        left=registry.left,
        baseline=baseline,
        model=model,
        layout=_layout(registry, baseline, model),
        origin=_origin(registry, entry, baseline, eligible),
        **settings,
    )
    _check_subsets(trial, registry)
    warn([*registry.cautions, *entry.cautions])
    return trial


def _layout(registry: Registry, baseline: Baseline, model: OutcomeGenerator) -> Layout:
    spec, frame = registry.spec, registry.frame
    names = [*baseline.columns, *baseline.invented, *(w.column for w in model.writers)]
    names += [name for name in (spec.id, spec.visit) if name is not None]
    ordered = dict.fromkeys([*(name for name in frame.names if name in names), *names])
    visits = None if registry.visits is None else as_array(registry.visits)
    is_text = spec.id in frame.names and not pd.api.types.is_numeric_dtype(
        frame[str(spec.id)]
    )
    return Layout([*ordered], visits, is_text)


def _check_writable(registry: Registry, model: OutcomeGenerator) -> None:
    left, formulas = registry.left, registry.formulas
    written = [writer.column for writer in model.writers]
    others = [c for p in left.parts for c in p.columns if c != left.outcome_column(p)]
    for name in written:
        if written.count(name) > 1 or name in others:
            raise EcborrowError(
                f"The left side '{left.text}' uses the outcome '{name}' twice, so its "
                "parts cannot be drawn apart. Compute each part as a column."
            )
    stand_ins = {w.column for w in model.writers if isinstance(w, Coded)}
    for variable in formulas.inputs:
        uses_stand_in = variable != left.value and stand_ins & set(variable.columns)
        if uses_stand_in and not left.parts[0].is_column:
            raise EcborrowError(
                f"The concept shift uses '{variable.text}', but only '{left.text}' "
                "is drawn. Compute the outcome as a column, and use that in both."
            )


def _check_subsets(trial: RegistryTrial, registry: Registry) -> None:
    """A condition on a column that is drawn anew must not select among the draws."""
    spec, known = trial.spec, trial.baseline.columns
    for option, text in spec.conditions.items():
        names = [c for c in condition_columns(text, registry.frame) if c not in known]
        if not names:
            continue
        external = (
            0 if option == "trial_subset" or spec.source is False else _ROWS_PROBED
        )
        probe = replace(trial, n_trial=_ROWS_PROBED, n_external=external, validation=0)
        data: Any = probe(np.random.default_rng(0))
        if option == "external_subset":
            data = data[len(data) // 2 :]
        if spec.visit is not None:  # such a row says nothing, whether or not it is kept
            data = data[data[trial.model.writers[0].column].notna()]
        if not meets(Frame(data, "drawn data"), spec, option).all():
            raise EcborrowError(
                f"The {option} '{text}' depends on {listing(names)}, which the "
                "scenario draws anew, and it would leave out some drawn rows. Apply "
                "that part to the registry yourself, and plan without it."
            )


def _origin(
    registry: Registry, entry: Entry, baseline: Baseline, eligible: str | None
) -> Words:
    lost = [f"{n:,} {cause}" for cause, n in registry.left_out.items()]
    rule = "" if eligible is None else f" ({eligible})"
    patients = [
        f"{counted(len(registry), 'patient')}, of whom {len(entry.eligible):,} are "
        f"eligible for the trial{rule}."
        + (f" Rows left out: {'; '.join(lost)}." if lost else ""),
        "The model fitted to them is taken as the truth, with no allowance for its own "
        "sampling error.",
    ]
    source = registry.formulas.source
    if source and len(labels := registry.frame.encoded(source)[1]) > 1:
        patients.append(
            f"The sources {listing(labels)} share that model, and drift together."
        )
    trial = [
        f"The registry has no '{name}', so it gets two levels that predict nothing."
        for name in baseline.invented
    ]
    trial += [
        f"Each has {name} = {entry.constants[name]}, to pass the trial_subset."
        for name in entry.filled
    ]
    if unused := _unmodelled_criteria(registry, entry, eligible):
        trial.append(
            f"Entry depends on {listing(unused)}, which the drawn outcomes do not. If "
            "that predicts real outcomes, these trials may flatter the plan: add it to "
            "terms= to see by how much."
        )
    return {"Registry": patients, "Trial": trial}


def _unmodelled_criteria(
    registry: Registry, entry: Entry, eligible: str | None
) -> list[str]:
    """Columns that set the trial apart from the registry, but leave outcomes alone."""
    if len(entry.eligible) == len(registry):
        return []
    frame, texts = registry.frame, (eligible, registry.spec.trial_subset)
    known = set(columns_of(registry.side.inputs))
    known |= {*entry.constants, *registry.left.outcome_columns}
    named = dict.fromkeys(c for text in texts for c in condition_columns(text, frame))
    return [
        name
        for name in named
        if name not in known and frame[name].nunique(dropna=False) > 1
    ]
