"""What a plan asks of each column."""

from collections import defaultdict
from dataclasses import dataclass, field

from ecborrow._data.model_formulas import Formulas, written_expressions
from ecborrow._data.specification import Specification
from ecborrow._formula.expression import parse_expression
from ecborrow._formula.terms import split_sides
from ecborrow._formula.tokens import column_name, tokenize
from ecborrow._shared.labels import label


@dataclass
class Use:
    """`bare` is a term by itself, which takes numbers or a factor alike.

    `labels` are those that the plan names. `option` is "control" for the treatment
    and "trial" for the source.
    """

    numbers: bool = False
    bare: bool = False
    labels: list[str] = field(default_factory=list)
    option: str | None = None


def named_columns(spec: Specification) -> tuple[str, ...]:
    names = [name for part in written_expressions(spec) for name in part.columns]
    names += [spec.treatment, *spec.strata, *spec.known_columns.values()]
    names += [spec.source] if isinstance(spec.source, str) else []
    return tuple(dict.fromkeys(names))


def outcome_columns(spec: Specification) -> tuple[str, ...]:
    """What any sheet of patients must have."""
    left = split_sides(spec.outcome)[0]
    return parse_expression(left, ()).columns if left else ()


def named_source(spec: Specification) -> str | None:
    """The source column, as far as it can be told before any file is read."""
    if isinstance(spec.source, str):
        return spec.source
    for shift in (spec.covariate_shift, spec.concept_shift):
        if isinstance(shift, str) and (left := tokenize(split_sides(shift)[0])):
            return column_name(left[0])
    return None


def column_uses(spec: Specification, formulas: Formulas) -> dict[str, Use]:
    """Only the columns whose values are read: not one that `. - id` removes."""
    uses: defaultdict[str, Use] = defaultdict(Use)
    for option, name in (("control", spec.treatment), ("trial", formulas.source)):
        if name is not None:
            given = getattr(spec, option)
            uses[name] = Use(labels=[] if given is None else [label(given)])
            uses[name].option = option
    for variable in (formulas.response, *formulas.inputs):
        is_term = variable.is_column and variable != formulas.response
        for name in variable.columns:
            uses[name].bare |= is_term
            uses[name].numbers |= name in variable.as_numbers and not is_term
        for name, wanted in variable.labels:
            if name not in variable.as_numbers:
                uses[name].labels.append(wanted)
    for name in spec.known_columns.values():
        uses[name].numbers = True
    for name in spec.strata:
        uses.setdefault(name, Use())
    return dict(uses)
