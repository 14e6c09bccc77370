"""A formula's left side: its parts, their columns' roles, and `outcome()` for it."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ecborrow._data.formulas.roles import Role, assign_roles
from ecborrow._data.options.specification import Specification
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.expression import Expression, columns_of, parse_expression
from ecborrow._formula.terms import (
    RightSide,
    parse_right_side,
    split_call,
    split_sides,
    term_text,
)
from ecborrow._shared.labels import folded, label
from ecborrow._shared.phrases import listing
from ecborrow.errors import EcborrowError, FormulaError

# The analysed value as a term of the concept shift, where it is made and not observed.
ANALYSED_VALUE = Expression("_analysed_value", "outcome()", (), frozenset())
_WRITTEN = parse_expression(ANALYSED_VALUE.text, ())


@dataclass(frozen=True)
class LeftSide:
    """`parts` are what the endpoint reads, as `assign_roles` has ordered them. The
    condition of a competing event is the last.

    Long data have a part for each of `visits`, and `long` is what the user wrote.
    `is_declared` says that the roles come from `outcomes=`.
    """

    text: str
    parts: tuple[Expression, ...]
    part_roles: tuple[Role, ...]
    roles: dict[str, Role]
    is_declared: bool
    visits: tuple[Hashable, ...] = ()
    long: "LeftSide | None" = None

    @classmethod
    def of(cls, spec: Specification, columns: Collection[str] = ()) -> "LeftSide":
        (text, right), endpoint = split_sides(spec.outcome), spec.endpoint
        written, columns = endpoint.arguments, (*columns, *(spec.outcomes or ()))
        if Role.EXPOSURE in endpoint.part_roles:
            written += (_exposure(right, columns),)
        parts = tuple(parse_expression(part, columns) for part in written)
        part_roles = endpoint.part_roles
        if spec.competing is not None:
            parts += (parse_condition(spec.competing, columns),)
            part_roles += (Role.EVENT,)
        parts, roles = assign_roles(
            parts,
            part_roles,
            spec.outcomes,
            combines_events=endpoint.combines_events,
        )
        return cls(text, parts, part_roles, roles, bool(spec.outcomes))

    def at_visits(
        self, name: str, visits: Sequence[Hashable], baseline: tuple[str, ...]
    ) -> "LeftSide":
        """With a column for each value of the visit column `name`.

        Each part also lists the `baseline` columns without which it is missing.
        """
        texts = [v if isinstance(v, str) else f"{name} = {label(v)}" for v in visits]
        columns = tuple(f"{self.parts[0].text} at {text}" for text in texts)
        parts = tuple(
            replace(
                Expression.of_column(column), text=text, columns=(column, *baseline)
            )
            for column, text in zip(columns, texts, strict=True)
        )
        roles = dict.fromkeys(columns_of(parts), Role.BASELINE)
        roles |= dict.fromkeys(columns, Role.VISIT)
        part_roles = (Role.VISIT,) * len(parts)
        return LeftSide(
            self.text, parts, part_roles, roles, self.is_declared, (*visits,), self
        )

    @property
    def as_written(self) -> "LeftSide":
        return self.long or self

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.roles)

    @cached_property
    def follow_up_columns(self) -> tuple[str, ...]:
        """Those whose values are unknown at randomization."""
        return tuple(c for c, role in self.roles.items() if role is not Role.BASELINE)

    def perhaps_follow_up(self, part: Expression) -> list[str]:
        """A part's columns, but for those that were declared to be baseline values."""
        later = self.follow_up_columns if self.is_declared else self.columns
        return [name for name in part.columns if name in later]

    def is_change_from(self, name: str) -> bool:
        """Whether a column is only ever what an outcome is set against."""
        return all(part.is_change for part in self.parts if name in part.columns)

    def has(self, role: Role) -> bool:
        return role in self.part_roles

    @staticmethod
    def outcome_column(part: Expression) -> str:
        """The one that is drawn, shifted or made missing to change the part."""
        return part.columns[0]

    @cached_property
    def outcome_columns(self) -> tuple[str, ...]:
        return tuple(self.outcome_column(part) for part in self.parts if part.columns)

    @cached_property
    def value(self) -> Expression:
        """What stands for the analysed value in a concept shift."""
        return self.parts[0] if self.has(Role.OUTCOME) else ANALYSED_VALUE

    @property
    def visit_keys(self) -> tuple[Hashable, ...]:
        """What the user calls each part, where the parts are visits."""
        written = (p.columns[0] if p.is_column else p.text for p in self.parts)
        return self.visits or tuple(written)

    def visit_at(self, at: Hashable, option: str = "at") -> int:
        """The position of the visit that `at` names, or by default of the last."""
        if at is None:
            return len(self.parts) - 1
        names = [label(key) for key in self.visit_keys]
        columns = () if self.visits else self.outcome_columns
        for choices in (names, columns, [*map(folded, names)]):
            for wanted in (label(at), folded(label(at))):
                if choices.count(wanted) == 1:
                    return choices.index(wanted)
        raise EcborrowError(
            f"{option}={at!r} is not one of the visits. Choose from {listing(names)}."
        )

    def borrowed_visit(self, spec: Specification) -> int | None:
        """The position of the visit that `borrow_until` names, if it names one."""
        if spec.borrow_until is None or not self.has(Role.VISIT):
            return None
        until = self.visit_at(spec.borrow_until, "borrow_until")
        if until > (at := self.visit_at(spec.at)):
            raise EcborrowError(
                f"borrow_until={spec.borrow_until!r} is after the analysed visit, "
                f"'{label(self.visit_keys[at])}'. Give an earlier visit, or remove it."
            )
        return until

    def other_visits(self, spec: Specification) -> set[str]:
        """The columns of wide data that only help to impute the borrowed visit."""
        if not self.has(Role.VISIT) or len(self.parts) == 1:  # long data have one part
            return set()
        until = self.borrowed_visit(spec)
        needed = self.parts[self.visit_at(spec.at) if until is None else until]
        return {*self.outcome_columns} - {*needed.columns}


def _exposure(right: str, columns: Collection[str]) -> str:
    """The t of `offset(log(t))`; of any other offsets, the exponential of their sum."""
    offsets = parse_right_side(right, columns).offsets
    inner = [", ".join(split_call(offset.text)[1]) for offset in offsets]
    function, arguments = split_call(inner[0])
    if len(inner) == len(arguments) == 1 and function in ("log", "np.log"):
        return arguments[0]
    return f"exp({' + '.join(inner)})"


def with_analysed_value(side: RightSide, option: str, left: LeftSide) -> RightSide:
    """`side` with what `outcome()` stands for. `option` is the formula's."""
    if option == "concept_shift" and left.part_roles == (Role.VISIT,):
        side = _swapped(side, left.parts[0], _WRITTEN)  # as for a complete outcome
    if not any(_WRITTEN.code in variable.code for variable in side.named):
        return side
    if option != "concept_shift":
        raise FormulaError(
            f"The {option} formula uses outcome(), which only the concept shift may "
            "use. Remove it."
        )
    nested = [v.text for v in side.named if v != _WRITTEN and _WRITTEN.code in v.code]
    nested += [term_text(term) for term in side.terms if _WRITTEN in term and term[1:]]
    if nested:
        cure = ", or write the outcome's own column there" * left.has(Role.OUTCOME)
        raise FormulaError(
            f"outcome() must be a term of its own, not part of '{nested[0]}'. Add it "
            f"plainly, as in 'R ~ age + outcome()'{cure}."
        )
    return _swapped(side, _WRITTEN, replace(left.value, text=ANALYSED_VALUE.text))


def _swapped(side: RightSide, old: Expression, new: Expression) -> RightSide:
    def swapped(variables: tuple[Expression, ...]) -> tuple[Expression, ...]:
        return tuple(new if v == old else v for v in variables)

    terms = tuple(dict.fromkeys(map(swapped, side.terms)))
    return replace(side, terms=terms, named=swapped(side.named))
