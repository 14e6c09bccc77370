"""Which source and which arm each row belongs to. Nothing is guessed."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ecborrow._core.arrays import Ints, Mask
from ecborrow._core.places import CONTROL, EXTERNAL, TRIAL, UNKNOWN, Places
from ecborrow._data.checks.spelling import lookalikes
from ecborrow._data.columns.frame import Frame
from ecborrow._data.options.specification import Specification
from ecborrow._shared.labels import folded
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError

BLINDED = -2  # the arm of a trial row, until the arms are read


@dataclass(frozen=True)
class ArmLabels:
    """`external_arms` are the labels that only external rows have: all controls."""

    control: str
    treated: tuple[str, ...]
    external_arms: tuple[str, ...]
    external_sources: tuple[str, ...]


def assign_sources(
    frame: Frame, spec: Specification, column: str | None
) -> tuple[Ints, tuple[str, ...]]:
    """Each row's source, or `UNKNOWN`; and the labels of the external sources."""
    if column is None:
        return np.full(len(frame), TRIAL), ()
    codes, labels = frame.encoded(column)
    where = f"source column '{column}'"
    _refuse_lookalikes(labels, where)
    name = _chosen("trial", spec.trial, spec.trial_label, labels, where, frame)
    others = tuple(x for x in labels if x != name)
    is_separate = spec.sources == "separate"
    code_of = {x: EXTERNAL + at * is_separate for at, x in enumerate(others)}
    return np.array([*(code_of.get(x, TRIAL) for x in labels), UNKNOWN])[codes], others


def blinded_places(source: Ints) -> Places:
    """External rows are controls, and a row of unknown source has no arm."""
    arm = np.where(source == TRIAL, BLINDED, CONTROL)
    arm[source == UNKNOWN] = UNKNOWN
    return Places(arm, source)


def assign_arms(
    frame: Frame,
    spec: Specification,
    blinded: Places,
    external_sources: tuple[str, ...],
    primary: ArmLabels | None = None,
) -> tuple[Places, ArmLabels]:
    """A validation sample is read with the labels of the `primary` data."""
    trial, external = blinded.trial, blinded.external
    codes, labels = frame.encoded(spec.treatment)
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
    places = Places(np.where(trial, arm, blinded.arm), blinded.source)
    external_arms = tuple(name for name in in_external if name != control)
    return places, ArmLabels(control, treated, external_arms, external_sources)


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
    present = listing(labels) or "no values"
    rows = "trial rows" if option == "control" else "rows"
    if given is None and not set(labels) <= {"0", "1"}:
        what = "the control arm" if option == "control" else "the trial"
        raise DataError(
            f"In the {frame.title}, the {where} has the labels {present}. Say which "
            f"one is {what} with {option}=."
        )
    if name not in labels:
        empty = "control arm" if option == "control" else "trial"
        raise DataError(
            f"The {empty} is empty: no {rows} of the {frame.title} have '{name}' in "
            f"the {where}, which has {present}. Check {option}= and any filter."
        )
    return name


def _refuse_lookalikes(labels: list[str], where: str) -> None:
    if alike := lookalikes(labels):
        raise DataError(
            f"The {where} has both '{alike[0]}' and '{alike[1]}', which differ only in "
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
    if wrong := {name: n for name, n in counts.items() if folded(name) in forbidden}:
        total = sum(wrong.values())
        raise DataError(
            f"The {frame.title} have {counted(total, 'external row')} with a treated "
            f"arm's label ({listing(wrong)}) in the {where}. External rows must be "
            "untreated. Leave those out with a condition such as "
            "external_subset='arm == \"placebo\"', or label them "
            f"'{control}' if they had no treatment."
        )


def untreated_groups(places: Places) -> dict[str, Mask]:
    return {"trial controls": places.in_arm(CONTROL), "external rows": places.external}
