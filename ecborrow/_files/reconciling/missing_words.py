"""NA may be a covariate's level, but is hardly an outcome, an arm or a source."""

import pandas as pd

from ecborrow._core.arrays import Mask
from ecborrow._data.formulas.resolved import Formulas
from ecborrow._data.options.specification import Specification
from ecborrow._files.reading.numerals import MISSING
from ecborrow._files.reading.sheet import Origin
from ecborrow._files.reconciling.column_roles import Use
from ecborrow._formula.factors import encode
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError


def refuse_missing_words(
    frame: pd.DataFrame,
    origin: Origin,
    spec: Specification,
    formulas: Formulas,
    uses: dict[str, Use],
    is_trial: bool | None,
) -> None:
    """`is_trial` is None for a file whose source column says which rows are."""
    roles = dict.fromkeys(formulas.left.columns, "outcome")
    if formulas.source is not None:
        roles[formulas.source] = "source"
    roles[spec.treatment] = "treatment"
    for name, role in roles.items():
        if name not in frame or frame[name].dtype != "category":
            continue
        words = filter(MISSING.fullmatch, frame[name].cat.categories)
        rows = frame[name].isin(set(words) - set(uses[name].labels))
        if role == "treatment":  # an external row is a control, whatever its arm
            rows &= _in_trial(frame, spec, formulas) if is_trial is None else is_trial
        if rows.any():
            raise DataError(
                f"In {origin}, the {role} column '{name}' has "
                f"{listing(frame[name][rows].unique())} in "
                f"{counted(rows.sum(), 'row')} (first on "
                f"{origin.at(int(rows.argmax()))}), which would count as a label. If "
                'it means missing, empty those cells, and write missing = "drop" in '
                "the plan to leave those rows out. If it is a label, rename it."
            )


def _in_trial(
    frame: pd.DataFrame, spec: Specification, formulas: Formulas
) -> Mask | bool:
    if formulas.source is None:
        return True
    codes, labels = encode(frame[formulas.source])
    trial = spec.trial_label
    return trial in labels and codes == labels.index(trial)
