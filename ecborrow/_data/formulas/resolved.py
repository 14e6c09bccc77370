"""The three formulas of a model together: their defaults, and what each may use."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from ecborrow._data.formulas.left_side import LeftSide, with_analysed_value
from ecborrow._data.formulas.published import published_terms
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.known import Known
from ecborrow._data.options.specification import SHIFTS, Specification
from ecborrow._formula.expression import Expression, columns_of, parse_expression
from ecborrow._formula.terms import RightSide, parse_right_side, split_sides
from ecborrow._formula.tokens import spelled, tokenize
from ecborrow._shared.caution import Caution
from ecborrow._shared.options import Holds
from ecborrow._shared.phrases import nearest
from ecborrow.errors import DataError, EcborrowError, FormulaError


@dataclass(frozen=True, eq=False)
class Formulas:
    """With `source=False`, `source` is None and there are no `shifts`.

    `external` has the endpoint's own formulas, which only the external rows must suit.
    With published studies there is no source either, and `published` has their terms.
    """

    left: LeftSide
    outcome: RightSide
    source: str | None
    shifts: dict[str, RightSide | Known]
    external: dict[str, RightSide]
    score: RightSide | None = None
    published: RightSide | None = None

    @cached_property
    def fitted_shifts(self) -> dict[str, RightSide]:
        return {n: s for n, s in self.shifts.items() if isinstance(s, RightSide)}

    @cached_property
    def known_shifts(self) -> dict[str, Known]:
        return {n: s for n, s in self.shifts.items() if isinstance(s, Known)}

    @cached_property
    def right_sides(self) -> tuple[RightSide, ...]:
        others = filter(None, [self.score, self.published])
        return (self.outcome, *self.fitted_shifts.values(), *others)

    @property
    def all_sides(self) -> tuple[RightSide, ...]:
        return (*self.right_sides, *self.external.values())

    @property
    def cautions(self) -> list[Caution]:
        """Of how the formulas are written, such as `x^2` for `I(x^2)`."""
        return list(dict.fromkeys(c for side in self.all_sides for c in side.cautions))

    @cached_property
    def inputs(self) -> tuple[Expression, ...]:
        """Every variable and offset of the right sides."""
        return tuple(dict.fromkeys(v for side in self.right_sides for v in side.inputs))

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """All that is evaluated, on either side."""
        return (*self.left.parts, *self.inputs, *self.external_inputs)

    @property
    def external_inputs(self) -> tuple[Expression, ...]:
        return tuple(v for side in self.external.values() for v in side.inputs)

    @cached_property
    def covariates(self) -> tuple[Expression, ...]:
        """The variables that were settled before treatment."""
        return tuple(v for v in self.baseline_inputs if not v.is_offset)

    @cached_property
    def baseline_inputs(self) -> tuple[Expression, ...]:
        """The covariates and the offsets."""
        return tuple(v for v in self.inputs if not self.uses_outcome(v))

    @cached_property
    def input_columns(self) -> tuple[str, ...]:
        return columns_of(self.inputs)

    @cached_property
    def baseline_columns(self) -> tuple[str, ...]:
        return columns_of((*self.baseline_inputs, *self.external_inputs))

    @cached_property
    def assumed_baselines(self) -> dict[str, bool]:
        """The left side's columns that a model takes for baseline values, undeclared.

        Each is True if it is the usual one, as in `after - before ~ before`. In the
        concept shift alone it is not, since that may use the outcome.
        """
        left = self.left.as_written
        if left.is_declared or len(left.follow_up_columns) == len(left.columns):
            return {}
        concept = self.fitted_shifts.get("concept_shift")
        terms = [(s, v) for s in self.all_sides for v in s.inputs if v != left.value]
        used = columns_of(v for _, v in terms)
        covariates = columns_of(v for side, v in terms if side is not concept)
        return {
            name: name in covariates and left.is_change_from(name)
            for name, role in left.roles.items()
            if role is Role.BASELINE and name in used
        }

    def uses_outcome(self, variable: Expression) -> bool:
        """For a variable of `inputs`."""
        return variable in self._outcome_inputs

    @cached_property
    def _outcome_inputs(self) -> frozenset[Expression]:
        return frozenset(v for v in self.inputs if _uses_outcome(self.left, v))

    def text(self, model: str) -> str:
        """A model as it was understood, with defaults and `.` written out."""
        if model == "outcome":
            exposure = self.left.parts[-1].text
            offset = f" + offset(log({exposure}))" * self.left.has(Role.EXPOSURE)
            return f"{self.left.text} ~ {self.outcome}{offset}"
        shift = self.shifts[model]
        if isinstance(shift, Known):
            return repr(shift)
        return f"{spelled(str(self.source))} ~ {shift}"


@lru_cache(maxsize=64)
def resolve_formulas(spec: Specification, columns: tuple[str, ...]) -> Formulas:
    """Cached, as a simulation brings the same formulas and columns many times."""
    left = LeftSide.of(spec, columns)
    if not left.columns:
        raise FormulaError(
            f"The left side of '{spec.outcome}' names no column. Put the outcome "
            "there, as in 'y ~ age'."
        )
    _require_named(left.columns, columns, spec.outcome)
    source = source_column(spec, columns)
    if source is None and spec.source is not False and spec.published is None:
        raise EcborrowError(
            "Nothing says which rows are the trial's. Name the source column with "
            "source=, or on the left of a shift formula; or pass source=False if "
            "every row is a trial row."
        )
    _check_roles(spec, left, source, columns)
    reserved = {*left.columns, spec.treatment, source, spec.id, spec.visit}
    reserved |= {*columns_of(spec.whens(columns))}
    dot = [column for column in columns if column not in reserved]

    def parse(option: str) -> RightSide:
        formula = getattr(spec, option)
        side = parse_right_side(split_sides(formula)[1], columns, dot)
        _require_named(columns_of(side.named), columns, formula)
        return with_analysed_value(side, option, left)

    outcome = parse("outcome")
    if left.has(Role.EXPOSURE):
        outcome = replace(outcome, offsets=())
    shifts: dict[str, RightSide | Known] = {}
    if source is not None:
        covariate, concept = (
            parse(name) if isinstance(shift := getattr(spec, name), str) else shift
            for name in SHIFTS
        )
        covariate = covariate or RightSide(outcome.terms)
        if isinstance(concept, RightSide):
            concept = _outcome_last(concept, left)
        concept = concept or _default_concept_shift(left.value, outcome, covariate)
        shifts = dict(zip(SHIFTS, (covariate, concept), strict=True))
        if spec.borrows_score_only:
            del shifts["concept_shift"]
    written = spec.arguments(Holds.FORMULA)
    external = {
        name: parse(name) for name in spec.endpoint.options if written.get(name)
    }
    formulas = Formulas(
        left, outcome, source, shifts, external, parse("score") if spec.score else None
    )
    if spec.published is not None:
        later = reserved - ({*left.columns} - {*left.follow_up_columns})
        terms = published_terms(spec.published, columns, later)
        formulas = replace(formulas, published=terms)
    _check_right_sides(formulas, spec)
    return formulas


def written_expressions(spec: Specification) -> Iterator[Expression]:
    """Every expression in the formulas, read without data and never run."""
    yield from (left := LeftSide.of(spec)).parts
    yield from spec.whens()
    for option, formula in spec.arguments(Holds.FORMULA).items():
        if isinstance(formula, str):
            first, second = split_sides(formula)
            if first and option != "outcome":
                yield parse_expression(first, ())
            side = parse_right_side(second)
            yield from with_analysed_value(side, option, left).named


def _uses_outcome(left: LeftSide, *variables: Expression) -> bool:
    later = left.follow_up_columns
    return left.value in variables or any(c in later for c in columns_of(variables))


def _outcome_last(side: RightSide, left: LeftSide) -> RightSide:
    """So that the other models' matrices can be the start of this one's."""
    terms = sorted(side.terms, key=lambda term: _uses_outcome(left, *term))
    return replace(side, terms=tuple(terms))


def _default_concept_shift(
    response: Expression, outcome: RightSide, covariate: RightSide | Known
) -> RightSide:
    base = covariate if isinstance(covariate, RightSide) else RightSide(outcome.terms)
    outside = [token for token in tokenize(response.text) if not token.depth]
    if any(t.kind == "operator" and t.text not in "()" for t in outside):
        response = replace(response, text=f"I({response.text})")
    # ρ's log odds contain k's, so a known part of k is a known part of ρ.
    return RightSide((*base.terms, (response,)), base.offsets)


def _require_named(
    names: Collection[str], columns: tuple[str, ...], where: str
) -> None:
    for name in names:
        if name not in columns:
            raise FormulaError(
                f"'{where}' uses '{name}', which is not a column of the data. "
                f"{nearest(name, columns)}"
            )


def source_column(spec: Specification, columns: tuple[str, ...] = ()) -> str | None:
    """What `source` or a shift formula names. Without `columns`, any name will do."""
    named = {"source": spec.source} if isinstance(spec.source, str) else {}
    for name in SHIFTS:
        formula = getattr(spec, name)
        if isinstance(formula, str) and (left := split_sides(formula)[0]):
            expression = parse_expression(left, columns)
            if not expression.is_column:
                raise FormulaError(
                    f"The left side of {name} must be the source column alone, not "
                    f"'{left}'. Say which of its labels is the trial with trial=."
                )
            _require_named(expression.columns, columns or expression.columns, formula)
            named[name] = expression.columns[0]
    if len(set(named.values())) > 1:
        conflict = " and ".join(
            f"{option} names '{name}'" for option, name in named.items()
        )
        raise FormulaError(
            f"There is one source column, but {conflict}. Give each shift formula the "
            "source column as its left side."
        )
    return next(iter(named.values()), None)


def _check_roles(
    spec: Specification, left: LeftSide, source: str | None, columns: tuple[str, ...]
) -> None:
    roles = spec.named_columns + ([] if source is None else [("source", source)])
    taken = dict.fromkeys(left.outcome_columns, "outcome")
    for role, name in roles:
        if taken.setdefault(name, role) != role:
            raise DataError(
                f"The column '{name}' is both the {taken[name]} and the {role}. "
                "Give each its own column."
            )
    roles += [(f"known {name}", column) for name, column in spec.known_columns.items()]
    for role, name in roles:
        if name not in columns:
            raise DataError(
                f"The {role} column '{name}' is not in the data. "
                f"{nearest(name, columns)}"
            )


def _check_right_sides(formulas: Formulas, spec: Specification) -> None:
    banned = {
        spec.treatment: ("treatment", "Each arm gets its own intercept"),
        formulas.source: ("source", "The shift models already compare the sources"),
        spec.id: ("id", "A patient's number is no covariate"),
        spec.visit: ("visit", "Each visit gets its own coefficients"),
    }
    for column in spec.event_columns:
        banned[column] = "event", "It is not known at randomization"
    left = formulas.left
    reason = "Only the concept shift may use it"
    if not left.has(Role.OUTCOME):
        reason = "Only the concept shift may use the outcome, as the term outcome()"
    for column in left.follow_up_columns:
        banned[column] = "outcome", reason
        if left.roles[column] is Role.EXPOSURE:
            banned[column] = "exposure", "Only the outcome formula's offset may use it"
    sides = {"outcome": formulas.outcome, **formulas.fitted_shifts, **formulas.external}
    sides |= {"score": formulas.score} if formulas.score else {}
    for name, side in sides.items():
        for column in columns_of(side.inputs):
            allowed = name == "concept_shift" and left.roles.get(column) is Role.OUTCOME
            if column in banned and not allowed:
                role, reason = banned[column]
                raise FormulaError(
                    f"The right side of the {name} formula uses the {role} column "
                    f"'{column}'. {reason}, so remove it."
                    f"{_order_hint(left, column)}"
                )
    for name, side in formulas.external.items():
        if side.offsets:
            raise FormulaError(f"The {name} formula can have no offset. Remove it.")


def _order_hint(left: LeftSide, column: str) -> str:
    """`before - after ~ before` is sound, but its first column is the outcome."""
    part = left.parts[0]
    if left.is_declared or len(left.parts) > 1 or left.outcome_columns != (column,):
        return ""
    if not (others := sorted(part.reference_columns - {column})):
        return ""
    return (
        f" If '{column}' is the baseline value, name the later one first on the left "
        f"side, as in -({spelled(others[0])} - {spelled(column)}), or declare it with "
        f"outcomes={others[0]!r}."
    )
