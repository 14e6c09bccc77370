"""Count the replicates' errors and warnings by kind, and summarise them in notes."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import pandas as pd

from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted

# A number, with the noun that it may make plural; the 1 of a name such as x1 stays.
_NUMBER = re.compile(
    r"(?<![\w'])-?\d[\d,.]*(?:e[-+]?\d+)?(?: (?:\w+ )??(?:row|coefficient)s?\b)?"
)


def tally(by_replicate: Iterable[Iterable[Caution]], title: str) -> pd.Series:
    """The number of replicates with each kind of message, indexed by its first text."""
    first: dict[Hashable, str] = {}
    counts: Counter[str] = Counter()
    for messages in by_replicate:
        kinds = (first.setdefault((m.code, m.subject), m.text) for m in messages)
        counts.update(list(dict.fromkeys(kinds)))
    by_frequency = dict(counts.most_common())
    index = pd.Index(list(by_frequency), name=title, dtype=object)
    return pd.Series(list(by_frequency.values()), index, dtype=int, name="replicates")


def uncoded(text: str) -> Caution:
    """A message with no code. Two are of one kind if only their numbers differ."""
    return Caution("uncoded", text, _NUMBER.sub("#", text))


def trouble_notes(
    reasons: Sequence[str | None], cautions: Sequence[Sequence[Caution]]
) -> list[str]:
    """At most two notes. Each argument has an entry for each replicate."""
    notes = []
    reps = counted(len(reasons), "replicate")
    if failed := [[uncoded(reason)] for reason in reasons if reason is not None]:
        notes.append(
            f"{len(failed):,} of {reps} could not be fitted. They count as neither "
            "rejecting nor covering, which lowers type I error as well as power; the "
            f"other figures leave them out. {_commonest(tally(failed, 'reason'))}"
        )
    if warned := [messages for messages in cautions if messages]:
        notes.append(
            f"{len(warned):,} of {reps} had warnings. "
            f"{_commonest(tally(warned, 'warning'))}"
        )
    return notes


def _commonest(counts: pd.Series) -> str:
    if len(counts) == 1:
        return f"The first: {counts.index[0]}"
    return (
        f"The commonest of {len(counts):,} kinds, in {counts.iloc[0]:,}: "
        f"{counts.index[0]}"
    )
