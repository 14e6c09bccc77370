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
_FIGURE = re.compile(r"(?<![\w'.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_PLURAL = re.compile(r"\b(?:is|are)\b|s\b")


def tally(by_replicate: Iterable[Iterable[Caution]], title: str) -> pd.Series:
    """The number of replicates with each kind of message, by a text true of all."""
    texts: dict[Hashable, dict[str, None]] = {}
    kinds: Counter[Hashable] = Counter()
    for messages in by_replicate:
        for message in (messages := list(messages)):
            texts.setdefault((message.code, message.subject), {})[message.text] = None
        kinds.update(list(dict.fromkeys((m.code, m.subject) for m in messages)))
    counts: Counter[str] = Counter()
    for kind, count in kinds.items():
        counts[_spanning(list(texts[kind]))] += count
    by_frequency = dict(counts.most_common())
    index = pd.Index(list(by_frequency), name=title, dtype=object)
    return pd.Series(list(by_frequency.values()), index, dtype=int, name="replicates")


def _spanning(texts: list[str]) -> str:
    """One text for several, with the range of each number in which they differ."""
    if len(texts) == 1:
        return texts[0]
    pieces = [_FIGURE.split(text) for text in texts]
    if len({_PLURAL.sub("", "#".join(parts[::2])) for parts in pieces}) > 1:
        return f"{texts[0]} (That is one replicate's; others differ in detail.)"
    merged = []
    for at, versions in enumerate(zip(*pieces, strict=True)):
        if at % 2:
            ordered = sorted(versions, key=lambda x: float(x.replace(",", "")))
            merged.append(" to ".join(dict.fromkeys((ordered[0], ordered[-1]))))
        else:
            merged.append(max(versions, key=len))  # the plural, if any
    return "".join(merged)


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
            f"other figures leave them out. {_commonest(failed)}"
        )
    if warned := [messages for messages in cautions if messages]:
        notes.append(f"{len(warned):,} of {reps} had warnings. {_commonest(warned)}")
    return notes


def _commonest(by_replicate: Sequence[Sequence[Caution]]) -> str:
    if len(counts := tally(by_replicate, "message")) == 1:
        return f"The first: {by_replicate[0][0].text}"
    return (
        f"The commonest of {len(counts):,} kinds, in {counts.iloc[0]:,}: "
        f"{counts.index[0]}"
    )
