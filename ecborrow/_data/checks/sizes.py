"""Whether each model has the rows that it needs, and the study fits in memory."""

import numpy as np

from ecborrow._core.glm.basis import orthonormal_basis
from ecborrow._core.places import CONTROL, Places
from ecborrow._core.sample import Sample
from ecborrow._core.slopes import COMMON
from ecborrow._data.options.specification import Specification
from ecborrow._data.patients.arms import ArmLabels, untreated_groups
from ecborrow._shared.caution import Caution
from ecborrow._shared.phrases import counted, listing
from ecborrow.errors import DataError

ROWS_PER_COEFFICIENT = 5
# Each arm and each separate source has its own influences, on every row.
MOST_ARMS_BY_ROWS = 80_000_000
MOST_SOURCES_BY_ROWS = 200_000_000


def arm_title(labels: ArmLabels, code: int) -> str:
    if code == CONTROL:
        return "the control arm"
    if len(labels.treated) == 1:
        return "the treated arm"
    return f"the treated arm '{labels.treated[code - 1]}'"


def refuse_oversized(n_rows: int, labels: ArmLabels, spec: Specification) -> None:
    if (arms := 1 + len(labels.treated)) > 2 and arms * n_rows > MOST_ARMS_BY_ROWS:
        raise DataError(
            f"There are {arms:,} arms and {n_rows:,} rows, and the limit on their "
            f"product is {MOST_ARMS_BY_ROWS:,}. Check that treatment="
            f"'{spec.treatment}' names the randomized arm, or analyse fewer arms."
        )
    sources = len(labels.external_sources)
    are_apart = spec.sources == "separate" and not spec.borrows_score_only
    if are_apart and sources * n_rows > MOST_SOURCES_BY_ROWS:
        raise DataError(
            f"There are {sources:,} separate sources and {n_rows:,} rows, and the "
            f"limit on their product is {MOST_SOURCES_BY_ROWS:,}. Group the sources, "
            "or use sources='pooled'."
        )


def require_rows_in_arms(places: Places, labels: ArmLabels) -> None:
    sizes = np.bincount(places.arm[places.trial], minlength=1 + len(labels.treated))
    if not sizes.all():
        title = arm_title(labels, int(sizes.argmin()))
        raise DataError(
            f"Once rows with missing values are dropped, {title} is empty. Take the "
            "columns that it lacks out of the model."
        )


def require_validation_sources(
    places: Places, source: str | None, removal: str
) -> None:
    """`removal` says which levels cost rows, as that may be the cause."""
    for rows, group in untreated_groups(places).items():
        if not group.any():
            raise DataError(
                f"The validation data have no usable {rows} (the source column is "
                f"'{source}'). A shift compares the two sources, so they need both "
                f"trial controls and external rows. {removal}".strip()
            )


def check_arm_sizes(sample: Sample, labels: ArmLabels) -> list[Caution]:
    """Refuse an arm that its model would fit exactly, and caution about small ones."""
    support = {
        sample.arm_codes[mean]: {"row": rows.sum(), **sample.endpoint.support(rows)}
        for mean, rows in sample.arm_rows.items()
    }
    width = len(sample.outcome.names)
    if min(min(c.values()) for c in support.values()) >= ROWS_PER_COEFFICIENT * width:
        return []
    trial = np.flatnonzero(sample.places.trial)
    width -= len(orthonormal_basis(sample.outcome, trial).redundant)
    groups = [(arm_title(labels, code), c, width) for code, c in support.items()]
    if sample.slopes == COMMON and width > 1:
        # The slopes rest on the whole trial, and only its intercept on an arm.
        rows = sample.places.trial
        total = {"row": rows.sum(), **sample.endpoint.support(rows)}
        groups = [(title, counts, 1) for title, counts, _ in groups]
        groups.append(("the trial", total, width + len(support) - 1))

    cautions = []
    for title, counts, width in groups:
        coefficients = counted(width, "coefficient")
        if counts["row"] == 1 and sample.slopes == COMMON:
            raise DataError(
                f"An arm's mean needs two rows for a standard error, but {title} has "
                "1 row. Check the treatment column, or leave that arm out."
            )
        if counts["row"] <= width:
            raise DataError(
                f"There must be more rows than coefficients, but {title} has "
                f"{counted(counts['row'], 'row')} and its outcome model has "
                f"{coefficients}. Use fewer terms in the outcome formula."
            )
        unit = min(counts, key=counts.__getitem__)
        if counts["row"] < ROWS_PER_COEFFICIENT * width:
            unit = "row"
        # An arm with no events has no model to overfit, and gets its own warning.
        if 0 < counts[unit] < ROWS_PER_COEFFICIENT * width:
            text = (
                f"The outcome model has {coefficients}, and {title} has only "
                f"{counted(counts[unit], unit)}: under five a coefficient. Its "
                "standard error may be unreliable; consider fewer terms."
            )
            if width == 1:  # there is no term left to drop
                text = (
                    f"There {'is' if counts[unit] == 1 else 'are'} only "
                    f"{counted(counts[unit], unit)} in {title}. With under five, its "
                    "standard error may be unreliable, and so may Wald's intervals. "
                    "Check a finding with randomization_test(), which is exact, or "
                    "with --shuffles on the command line."
                )
            if unit.endswith("event") and not sample.published:  # its default is that
                text += " With so few, fit with interval='score'."
            cautions.append(Caution("small_arm", text, (title, unit)))
    return cautions


def check_strata(sample: Sample, columns: tuple[str, ...]) -> list[Caution]:
    """Blocks put several arms in a stratum, so strata without them are a mistake."""
    if sample.strata is None:
        return []
    trial = sample.places.trial
    stratum, arm = sample.strata[trial], sample.places.arm[trial]
    cells = np.unique(stratum * len(sample.arm_codes) + arm)
    alone = np.count_nonzero(np.bincount(cells // len(sample.arm_codes))[stratum] == 1)
    if 2 * alone <= len(arm):
        return []
    message = (
        f"{alone:,} of {len(arm):,} trial rows are in a stratum of {listing(columns)} "
        "that has only one arm, which permuted blocks would not give. Check that "
        "strata= names the groups within which the trial was randomized."
    )
    if alone == len(arm):
        raise DataError(message)
    return [Caution("strata_of_one_arm", message)]
