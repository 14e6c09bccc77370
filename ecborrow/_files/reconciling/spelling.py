"""One spelling for each label, across the plan and the files."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ecborrow._files.reading.cells import TRUTH
from ecborrow._files.reading.sheet import Origin, loosely
from ecborrow._shared.phrases import listing
from ecborrow.errors import DataError

_WHOLE = re.compile(r"0*([0-9]+)(?:\.0*)?")


def essence(text: str) -> str:
    """What survives a change of program: not the case, nor the zeros of 007 or 7.0."""
    text = loosely(text)
    if text in TRUTH:
        return str(int(TRUTH[text]))
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def common_spellings(
    name: str, wanted: Sequence[str], files: Sequence[tuple[Origin, Sequence[str]]]
) -> tuple[dict[str, str], list[str]]:
    """Map labels to the plan's spelling, or else to the first file's.

    Spellings that one file tells apart, such as aa and Aa, stay apart. They are
    returned too, as they may be slips.
    """
    groups: defaultdict[str, dict[int, list[str]]] = defaultdict(dict)
    for at, (_, labels) in enumerate(files):
        for text in labels:
            groups[essence(text)].setdefault(at, []).append(text)
    spelling: dict[str, str] = {}
    apart = []
    for key, by_file in groups.items():
        every = [text for text in wanted if essence(text) == key]
        every += [text for labels in by_file.values() for text in labels]
        at, most = max(by_file.items(), key=lambda item: len(item[1]))
        if len(most) == 1:
            spelling |= dict.fromkeys(every, every[0])
        elif unclear := [text for text in every if text not in most]:
            raise DataError(
                f"In {files[at][0]}, the column '{name}' has {listing(most)}, and "
                f"each could be the '{unclear[0]}' of the plan or of another file. "
                "Spell each label one way."
            )
        else:
            apart += most
    return spelling, apart
