"""What a plan asks of each column."""

from collections import defaultdict
from dataclasses import dataclass, field

from ecborrow._data.formulas.resolved import Formulas, written_expressions
from ecborrow._data.options.published import covariate_names
from ecborrow._data.options.specification import Specification
from ecborrow._formula.expression import Expression, columns_of
from ecborrow._formula.terms import parse_right_side, split_sides
from ecborrow._shared.labels import label
from ecborrow._shared.options import Holds


@dataclass
class Use:
    """`bare` is a term by itself, which takes numbers or a factor alike.

    `labels` are those that the plan names. `option` is "control" for the treatment
    and "trial" for the source. An event's `when` may have other labels in each file.
    """

    numbers: bool = False
    bare: bool = False
    labels: list[str] = field(default_factory=list)
    option: str | None = None
    is_when: bool = False
    is_visit: bool = False


def named_columns(spec: Specification) -> tuple[str, ...]:
    names = [*columns_of(written_expressions(spec))]
    names += [name for _, name in spec.named_columns]
    names += covariate_names(spec.published) if spec.published else []
    return tuple(dict.fromkeys((*names, *spec.known_columns.values())))


def external_columns(spec: Specification) -> tuple[str, ...]:
    """Those that the endpoint's formulas about the external rows name."""
    written, options = spec.arguments(Holds.FORMULA), spec.endpoint.options
    texts = (split_sides(written[name])[1] for name in options if written.get(name))
    return columns_of(v for text in texts for v in parse_right_side(text).named)


def column_uses(spec: Specification, formulas: Formulas) -> dict[str, Use]:
    """Only the columns whose values are read: not one that `. - id` removes."""
    uses: defaultdict[str, Use] = defaultdict(Use)
    for option, name in (("control", spec.treatment), ("trial", formulas.source)):
        if name is not None:
            given = getattr(spec, option)
            uses[name] = Use(labels=[] if given is None else [label(given)])
            uses[name].option = option
    for variable in (*formulas.expressions, *spec.whens()):
        _note(
            uses, variable, variable.is_column and variable not in formulas.left.parts
        )
    for name in spec.event_columns:
        uses[name].is_when = True
    for name in spec.known_columns.values():
        uses[name].numbers = True
    for _, name in spec.named_columns:
        uses[name].is_visit = name == spec.visit
    return dict(uses)


def event_uses(spec: Specification) -> dict[str, Use]:
    uses: defaultdict[str, Use] = defaultdict(Use)
    for when in spec.whens():
        _note(uses, when, when.is_column)
    for name in spec.event_columns:
        uses[name].is_when = True
    return dict(uses)


def _note(uses: defaultdict[str, Use], variable: Expression, is_term: bool) -> None:
    for name in variable.columns:
        uses[name].bare |= is_term
        uses[name].numbers |= name in variable.as_numbers and not is_term
    for name, wanted in variable.labels:
        if name not in variable.as_numbers:
            uses[name].labels.append(wanted)
