"""`outcome()`, the analysed value: a plain term of the concept shift, and no more."""

from dataclasses import replace

from ecborrow._data.formulas.left_side import ANALYSED_VALUE, LeftSide
from ecborrow._data.formulas.roles import Role
from ecborrow._formula.expression import Expression, parse_expression
from ecborrow._formula.terms import RightSide, term_text
from ecborrow.errors import FormulaError

_WRITTEN = parse_expression(ANALYSED_VALUE.text, ())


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
