"""Which columns a blind check may not read, and the plan that then remains."""

from dataclasses import replace
from typing import NamedTuple

from ecborrow._data.formulas.left_side import LeftSide
from ecborrow._data.formulas.resolved import Formulas, resolve_formulas
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.known import Known
from ecborrow._data.options.specification import Specification
from ecborrow._formula.conditions import joined_tests, parse_condition
from ecborrow._formula.expression import columns_of
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError


class BlindPlan(NamedTuple):
    """The conditions of `spec` read none of the `hidden` columns in a trial row.

    The plan computes with those that are `numeric`.
    """

    spec: Specification
    formulas: Formulas
    hidden: tuple[str, ...]
    numeric: frozenset[str]
    cautions: list[Caution]


def blind_plan(spec: Specification, names: tuple[str, ...]) -> BlindPlan:
    """`names` are the data's columns, which may lack the hidden ones."""
    _require_external_patients(spec)
    after_randomization = (
        spec.treatment,
        *filter(None, [spec.visit]),
        *LeftSide.of(spec, names).columns,
        *columns_of(spec.whens(names)),
    )
    columns = tuple(dict.fromkeys((*names, *after_randomization)))
    formulas = resolve_formulas(spec, columns)
    known = {*_baseline_columns(formulas), formulas.source, spec.id, *spec.strata}
    hidden = tuple(dict.fromkeys(c for c in after_randomization if c not in known))
    if (column := spec.known_columns.get("covariate_shift")) in hidden:
        raise EcborrowError(
            f"The known covariate shift is the column '{column}', which is not known "
            "at randomization. Give it a column of its own."
        )
    blind, cautions = _without_hidden_conditions(spec, names, hidden)
    tests = (parse_condition(text, names) for text in spec.conditions.values())
    uses = (*formulas.left.parts, *spec.whens(names), *tests)
    numeric = frozenset(name for use in uses for name in use.as_numbers)
    return BlindPlan(blind, formulas, hidden, numeric, cautions)


def _require_external_patients(spec: Specification) -> None:
    if spec.published is not None:
        raise EcborrowError(
            "feasibility compares the trial with external patients, and published "
            "studies have none. Plan with scenarios.from_published."
        )
    if spec.source is False:
        raise EcborrowError(
            "The plan has source=False, so it has no external patients to judge. Name "
            "the source column."
        )
    if isinstance(shift := spec.concept_shift, Known) and shift.ratio != 1:
        raise EcborrowError(
            "A known concept shift is a function of the outcomes, which feasibility "
            "does not read. For this check, state none with Known(ratio=1)."
        )


def _baseline_columns(formulas: Formulas) -> set[str]:
    """A column of the left side is one only if it is declared so, or is a covariate.

    In `base - y`, `y` has a baseline's role, and the concept shift may name it.
    """
    left = formulas.left
    if left.is_declared:
        declared = {name for name, role in left.roles.items() if role is Role.BASELINE}
        return {*formulas.baseline_columns, *declared}
    concept = formulas.fitted_shifts.get("concept_shift")
    others = (side for side in formulas.all_sides if side is not concept)
    covariates = columns_of(v for side in others for v in side.inputs)
    for name in formulas.baseline_columns:
        if name in left.columns and name not in covariates:
            raise EcborrowError(
                f"'{name}' is both on the left side and in the concept shift, so it "
                "may be an outcome. Name the outcome columns with outcomes=."
            )
    return {*formulas.baseline_columns}


def _without_hidden_conditions(
    spec: Specification, names: tuple[str, ...], hidden: tuple[str, ...]
) -> tuple[Specification, list[Caution]]:
    """Tests of outcomes and visits go on binding the external rows, but no others."""
    kept: dict[str, list[str]] = {"subset": [], "trial_subset": []}
    skipped: dict[str, list[str]] = {"subset": [], "trial_subset": []}
    for option in kept:
        for test in joined_tests(getattr(spec, option)):
            columns = parse_condition(test, names).columns
            if spec.treatment in columns:
                raise EcborrowError(
                    f"The {option} uses the treatment column '{spec.treatment}', which "
                    "feasibility may not read in the trial. For this check, remove "
                    f"'{test}', or move it to external_subset."
                )
            (kept if set(columns).isdisjoint(hidden) else skipped)[option].append(test)
    if not (tests := [*skipped["subset"], *skipped["trial_subset"]]):
        return spec, []
    external = [*skipped["subset"], *filter(None, [spec.external_subset])]
    text = (
        f"The plan's test of {listing(tests)} may read outcomes or visits, so it was "
        "not applied to the trial, whose analysis may have fewer patients."
    )
    blind = replace(
        spec,
        subset=_all_of(kept["subset"]),
        trial_subset=_all_of(kept["trial_subset"]),
        external_subset=_all_of(external),
    )
    return blind, [Caution("condition_not_applied", text)]


def _all_of(tests: list[str]) -> str | None:
    if len(tests) < 2:
        return tests[0] if tests else None
    return " & ".join(f"({test})" for test in tests)
