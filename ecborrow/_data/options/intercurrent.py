"""The public way to declare an intercurrent event."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from ecborrow._core.glm.families import BINOMIAL, POISSON
from ecborrow._core.imputation.strategies import COMPOSITE, STRATEGIES, Event
from ecborrow._formula.conditions import parse_condition
from ecborrow._formula.expression import Expression
from ecborrow._shared.checks import check_choice, check_finite
from ecborrow.errors import EcborrowError, FormulaError

BLANK = "NA"
# Among text, a file's NA is read as a label, and ifelse() spells it "nan".
SPELLED_BLANK = (BLANK, "nan")
YES, NO = {"1", "true", "y", "yes"}, {"0", "false", "n", "no"}


@dataclass(frozen=True)
class Intercurrent(Event):
    """An event after randomization, with the strategy for it, for `Model` or `Plan`.

    A composite event always applies, and of two the earlier gives the value. Of a
    patient's other events, the earliest that is not treatment policy decides. A tie
    goes to the first listed, but a patient whose visits a composite event ended did
    not leave. Outcomes that are still missing are imputed as missing at random.

    Parameters
    ----------
    name : str
        What the summary calls it, such as ``"Death"``.
    strategy : str
        What happens from the first visit that the event affects.

        - ``"treatment_policy"``: nothing; the event is only counted.
        - ``"hypothetical"``: observed outcomes are set aside, and imputed.
        - ``"composite"``: the outcome is `value`. The event must be known for every
          patient, as those who are imputed are taken to be free of it.
        - ``"jump_to_reference"``: a treated patient's missing outcomes are imputed
          around the trial controls' mean, so the gain from treatment is lost at once.
        - ``"copy_increments"``: they change as the controls' do, so the gain so far is
          kept.
        - ``"copy_reference"``: they are imputed as a control's would be, so the gain
          fades with the visits' correlation.
    when : str, optional
        A column or an expression with one value a patient, blank for those without the
        event. A flag (true or false, 0 or 1, Y or N) affects every visit. A visit's
        name is the first affected. Any other number affects the visits whose own
        number (12 for ``"Week 12"``) is at least that. In long data it may stand on any
        of the patient's rows. By default the event is leaving for good, and affects the
        visits after the last one observed.
    value : float, optional
        For ``"composite"`` only: what the formula's left side then is.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> plan = ecb.Plan(
    ...     "cbind(week4, week8, week12) ~ base",
    ...     treatment="treat",
    ...     source=False,
    ...     intercurrent=[
    ...         ecb.Intercurrent("Death", "composite", when="death_week", value=0),
    ...         ecb.Intercurrent("Left the trial", "jump_to_reference"),
    ...     ],
    ... )
    """

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise EcborrowError(
                f"An intercurrent event needs a name as text, not {self.name!r}."
            )
        check_choice("strategy", self.strategy, STRATEGIES)
        if self.when is not None:
            _check_when(self.when)
        if self.strategy != COMPOSITE:
            if self.value is not None:
                raise EcborrowError(
                    f"value= has no meaning for '{self.name}', as only the strategy "
                    f"{COMPOSITE!r} sets the outcome. Remove it, or use that strategy."
                )
        elif self.value is None:
            raise EcborrowError(
                f"The composite event '{self.name}' needs value=, the outcome of a "
                "patient who has it."
            )
        else:
            check_finite("value", self.value)


def _check_when(when: object) -> None:
    if not isinstance(when, str) or not when.strip():
        raise EcborrowError(
            f"when must be a column's name or an expression, as text, not {when!r}. "
            "Leave it out if the event is leaving for good."
        )
    if function := parse_when(when).whole_column_call:
        raise FormulaError(
            f"when='{when}' uses {function}(), so one patient's event would depend on "
            "the other rows. Write that value as a number."
        )


def parse_when(when: str, columns: Collection[str] = ()) -> Expression:
    """R's NA is no column, so that `ifelse(rescued, week, NA)` can be written."""
    parsed = parse_condition(when, columns)
    if BLANK in columns or parsed.columns == (BLANK,):
        return parsed
    return replace(parsed, columns=tuple(c for c in parsed.columns if c != BLANK))


def read_events(option: str, given: object) -> tuple[Intercurrent, ...]:
    if given is None:
        return ()
    events = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(event, Intercurrent) for event in events):
        raise EcborrowError(
            f"{option} must be a list of Intercurrent, such as "
            "[ecb.Intercurrent('Left the trial', 'jump_to_reference')]."
        )
    names = [event.name for event in events]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise EcborrowError(
            f"Two intercurrent events are named '{repeated[0]}'. Rename one."
        )
    if len(leaving := [event.name for event in events if event.when is None]) > 1:
        raise EcborrowError(
            f"'{leaving[0]}' and '{leaving[1]}' both lack when=, so both are leaving "
            "for good. Say with when= who had each."
        )
    return events


def check_events(events: Sequence[Event], family: str, *, imputes: bool) -> None:
    if events and not imputes:
        raise EcborrowError(
            "intercurrent= is for an outcome measured at one or more visits, and not "
            "for a survival time or a rate. Build the event into the time, the status "
            "or the exposure instead."
        )
    for event in events:
        if (value := event.value) is None:
            continue
        if family == BINOMIAL.name and value not in (0, 1):
            allowed = "0 or 1"
        elif family == POISSON.name and value < 0:
            allowed = "0 or more"
        else:
            continue
        raise EcborrowError(
            f"'{event.name}' has value={value!r}, but a {family} outcome is {allowed}."
        )


def refuse_leaving_at_looks(events: Sequence[Event]) -> None:
    for event in events:
        if event.when is None:
            raise EcborrowError(
                f"With looks, '{event.name}' needs when=. A patient who is not yet due "
                "at a visit has not left, and the gaps cannot tell the two apart."
            )
