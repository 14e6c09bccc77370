"""The words for intercurrent events: what each strategy does, and what it assumes."""

from collections.abc import Mapping, Sequence

from ecborrow._core.imputation.strategies import COMPOSITE, REFERENCE_BASED, Event
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import listing

_FROM_CONTROLS = (
    "A treated patient's observed outcomes are analysed, and the missing ones"
)
_DOES = {
    "treatment_policy": "Outcomes after it are analysed as they were observed.",
    "hypothetical": "Outcomes after it are set aside and imputed, in every group.",
    "composite": "The outcome is then {value:g}.",
    "jump_to_reference": f"{_FROM_CONTROLS} are imputed around the trial controls' "
    "mean.",
    "copy_increments": f"{_FROM_CONTROLS} change as the trial controls' do.",
    "copy_reference": f"{_FROM_CONTROLS} are imputed as a trial control's would be.",
}
_ASSUMES = {
    "treatment_policy": "a missing outcome after it is like the observed ones of "
    "similar patients, whether or not they had it",
    "hypothetical": "without it, a patient would have gone on like similar patients "
    "who did not have it",
    "composite": "it is known for everyone",
    "jump_to_reference": "a treated patient who is no longer measured loses the whole "
    "effect of treatment at once",
    "copy_increments": "a treated patient who is no longer measured keeps the effect "
    "so far, and gains no more",
    "copy_reference": "a treated patient who is no longer measured goes on like a "
    "control with the same earlier outcomes",
}
_RUBIN = (
    "The errors are those of repeated sampling, as a jackknife's are. For outcomes "
    "imputed from the controls, Rubin's rules give a larger variance, which some "
    "reviewers prefer."
)


def strategy_name(event: Event) -> str:
    return event.strategy.replace("_", " ")


def strategy_text(event: Event) -> str:
    """Who had the event, and what follows."""
    when = "Leaving for good" if event.when is None else f"Given by {event.when}"
    does = _DOES[event.strategy].format(value=float(event.value or 0))
    return f"{when}. Strategy: {strategy_name(event)}. {does}"


def event_assumptions(events: Sequence[Event], imputed: Mapping[str, int]) -> list[str]:
    """`imputed` counts the patients of each group, by its title."""
    paragraphs = []
    for event in events:
        if event.strategy == COMPOSITE and event.when is None:
            continue  # who left is always known
        text = f"For '{event.name}', assumes that {_ASSUMES[event.strategy]}."
        if event.strategy == COMPOSITE and any(imputed.values()):
            counts = ", ".join(f"{n:,} in {title}" for title, n in imputed.items())
            text += (
                f" A patient who is imputed is taken to be free of it ({counts}). If "
                "some of them had it unseen, even the trial alone is biased."
            )
        paragraphs.append(text)
    return paragraphs + [_RUBIN] * any(e.strategy in REFERENCE_BASED for e in events)


def cautions_at_a_look(events: Sequence[Event]) -> list[Caution]:
    """These strategies need to know who will have the event by the analysed visit."""
    names = [e.name for e in events if e.strategy in (COMPOSITE, *REFERENCE_BASED)]
    text = (
        "At a look, only patients who are due at the analysed visit belong in the "
        "data. One who is not yet due would be imputed as free of any event still to "
        f"come ({listing(names)}), which biases the result."
    )
    return [Caution("events_at_look", text)] if names else []
