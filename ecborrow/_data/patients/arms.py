"""Which source and which arm each row belongs to. Nothing is guessed."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.places import CONTROL, EXTERNAL, TRIAL, UNKNOWN, Places
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._formula.factors import encode
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


@dataclass(frozen=True)
class ArmLabels:
    """`external_arms` are the labels that only external rows have: all controls."""

    control: str
    treated: tuple[str, ...]
    external_arms: tuple[str, ...]
    external_sources: tuple[str, ...]


def assign_arms(
    frame: Frame,
    spec: Specification,
    source: str | None,
    primary: ArmLabels | None = None,
) -> tuple[Places, ArmLabels]:
    """A missing source is `UNKNOWN`, and so is the arm of that row.

    A validation sample is read with the labels of the `primary` data.
    """
    origin, external_sources = _sources(frame, source, spec)
    trial, external = origin == TRIAL, origin >= EXTERNAL
    codes, labels = encode(frame.column(spec.treatment))
    in_trial = _counts(codes[trial], labels)
    in_external = _counts(codes[external], labels)
    where = f"treatment column '{spec.treatment}'"

    if primary is None:
        _refuse_lookalikes(list(in_trial), where)
        control = _chosen(
            "control", spec.control, spec.control_label, list(in_trial), where, frame
        )
        treated = tuple(name for name in in_trial if name != control)
        if not treated:
            raise DataError(
                f"The treated arm is empty: in the {where}, every trial row is "
                f"'{control}', the control. Check the column and any filter."
            )
    else:
        control, treated = primary.control, primary.treated
        if strange := [name for name in in_trial if name not in (control, *treated)]:
            raise DataError(
                f"In the validation data, the {where} has {listing(strange)}, but the "
                f"data's arms are {listing((control, *treated))}. Use the same labels."
            )
    _refuse_treated_external(in_external, control, treated, where, frame)

    code_of = {name: code for code, name in enumerate((control, *treated), CONTROL)}
    arm = np.array([*(code_of.get(name, UNKNOWN) for name in labels), UNKNOWN])[codes]
    arm[~trial], arm[external] = UNKNOWN, CONTROL
    own = tuple(name for name in in_external if name != control)
    return Places(arm, origin), ArmLabels(control, treated, own, external_sources)


def _sources(
    frame: Frame, source: str | None, spec: Specification
) -> tuple[Ints, tuple[str, ...]]:
    if source is None:
        return np.full(len(frame.data), TRIAL), ()
    codes, labels = encode(frame.column(source))
    where = f"source column '{source}'"
    _refuse_lookalikes(labels, where)
    name = _chosen("trial", spec.trial, spec.trial_label, labels, where, frame)
    others = tuple(x for x in labels if x != name)
    is_separate = spec.sources == "separate"
    code_of = {x: EXTERNAL + at * is_separate for at, x in enumerate(others)}
    return np.array([*(code_of.get(x, TRIAL) for x in labels), UNKNOWN])[codes], others


def _counts(codes: Ints, labels: list[str]) -> dict[str, int]:
    counts = np.bincount(codes + 1, minlength=len(labels) + 1)[1:]
    return {name: int(n) for name, n in zip(labels, counts, strict=True) if n}


def _chosen(
    option: str,
    given: Hashable,
    name: str,
    labels: list[str],
    where: str,
    frame: Frame,
) -> str:
    """Check and return `name`, the label of the trial or of the control arm."""
    found = listing(labels) or "no values"
    rows = "trial rows" if option == "control" else "rows"
    if given is None and not set(labels) <= {"0", "1"}:
        what = "the control arm" if option == "control" else "the trial"
        raise DataError(
            f"In the {frame.title}, the {where} has the labels {found}. Say which "
            f"one is {what} with {option}=."
        )
    if name not in labels:
        empty = "control arm" if option == "control" else "trial"
        raise DataError(
            f"The {empty} is empty: no {rows} of the {frame.title} have '{name}' in "
            f"the {where}, which has {found}. Check {option}= and any filter."
        )
    return name


def _refuse_lookalikes(labels: list[str], where: str) -> None:
    seen: dict[str, str] = {}
    for name in labels:
        if (other := seen.setdefault(folded(name), name)) != name:
            raise DataError(
                f"The {where} has both '{other}' and '{name}', which differ only in "
                "case or spaces. Spell each label one way."
            )


def _refuse_treated_external(
    counts: dict[str, int],
    control: str,
    treated: tuple[str, ...],
    where: str,
    frame: Frame,
) -> None:
    forbidden = set(map(folded, treated))
    if found := {name: n for name, n in counts.items() if folded(name) in forbidden}:
        total = sum(found.values())
        raise DataError(
            f"The {frame.title} have {counted(total, 'external row')} with a treated "
            f"arm's label ({listing(found)}) in the {where}. External rows must be "
            "untreated. Leave those out with a condition such as "
            "external_subset='arm == \"placebo\"', or label them "
            f"'{control}' if they had no treatment."
        )


def untreated_groups(places: Places) -> dict[str, Mask]:
    return {"trial controls": places.in_arm(CONTROL), "external rows": places.external}


def head_counts(places: Places, labels: ArmLabels) -> list[int]:
    """Each treated arm, the control, external rows, and an unknown arm or source."""
    arms = map(places.in_arm, (*range(1, len(labels.treated) + 1), CONTROL))
    groups = (*arms, places.external, places.in_arm(UNKNOWN), places.source == UNKNOWN)
    return [int(group.sum()) for group in groups]
