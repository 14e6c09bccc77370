"""The trial's visits after a registry's last, about which the registry says nothing."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ecborrow._core.arrays import Floats
from ecborrow._shared.calls import warn
from ecborrow._shared.labels import label
from ecborrow._shared.phrases import listing
from ecborrow._simulation.registry.missingness import chance_of_leaving
from ecborrow._simulation.registry.outcomes import FollowUp
from ecborrow._simulation.registry.reading import Registry
from ecborrow.errors import DataError, EcborrowError

if TYPE_CHECKING:
    from ecborrow._simulation.registry.means import Measurements


def last_recorded(registry: Registry, y: Floats, at: int, trial: FollowUp) -> int:
    """The last visit to fit, where `y` has a line for each of the trial's."""
    spec, left = registry.spec, registry.formulas.left
    recorded = np.flatnonzero(~np.isnan(y).all(axis=1))
    until, last = left.borrowed_visit(spec), len(y) - 1
    needed = at if until is None else until
    if len(recorded) and recorded[-1] < needed and spec.source is not False:
        raise DataError(
            f"No patient of the registry has '{left.parts[needed].text}'. To keep the "
            "trial's visits, and borrow only the earlier ones, give the plan "
            f"borrow_until={left.visit_keys[recorded[-1]]!r}."
        )
    if until is not None and len(recorded):
        last = int(recorded[-1])
    if left.visits and spec.at is None and until == at:
        raise EcborrowError(
            f"The registry's last visit is borrow_until, '{label(left.visits[at])}', "
            "so it does not show which visit the trial analyses. Give the plan at=."
        )
    if at <= last:
        trial.checked("a registry that has the analysed visit", "dropout")
    return last


def with_later_visits(
    model: "Measurements", names: list[str], at: int, trial: FollowUp
) -> "Measurements":
    """`model` has the registry's visits, and `names` those of the trial.

    A later visit has the last recorded one's mean. Its noise follows that of the visit
    before, as in an autoregression, and trial patients go on leaving as they did.
    """
    last, later = len(model.root) - 1, len(names) - len(model.root)
    steps = max(at - last, 1)
    recorded_sd = float(np.linalg.norm(model.root[last]))
    sd = recorded_sd if trial.sd is None else trial.sd
    # Visits after the analysed one matter little, so they may be independent.
    step = _step_correlation(model, steps, trial) if at > last else 0.0
    root = np.pad(model.root, (0, later))
    noise = root[last] / recorded_sd
    for visit in range(last + 1, len(names)):
        noise = step * noise
        noise[visit] = np.sqrt(1 - step**2)
        root[visit] = sd * noise

    def repeated(lines: Floats) -> Floats:
        return np.concatenate([lines, lines[[last] * later]])

    gaps = replace(
        model.gaps,
        eta=repeated(model.gaps.eta),
        slope=repeated(model.gaps.slope),
        again=repeated(model.gaps.again),
        trial=chance_of_leaving(trial.dropout, root.diagonal() > 0, at),
        recorded=last + 1,
    )
    words = [
        f"The registry ends at {names[last]}, and so do the external rows. The trial's "
        f"{listing(names[last + 1 :], quote=False)} cannot be learned from it, and "
        f"the controls' mean is assumed to stay as it was at {names[last]}."
    ]
    if at > last:
        whence = [
            "as stated" if given is not None else default
            for given, default in (
                (trial.sd, f"as at {names[last]}; state another with sd="),
                (
                    trial.correlation,
                    "continuing the registry's last two visits; state another with "
                    "correlation=",
                ),
            )
        ]
        words.append(
            f"Given the terms, {names[at]} has a standard deviation of {sd:.3g} "
            f"({whence[0]}), and a correlation with {names[last]} of {step**steps:.2f} "
            f"({whence[1]}). The gain from borrowing rests on that correlation."
        )
        if trial.correlation is None:
            warn([words[-1]])
    if trial.dropout is None:
        words.append(f"Each later visit is missed as {names[last]} was.")
    return replace(
        model,
        fitted=repeated(model.fitted),
        root=root,
        at=at,
        gaps=gaps,
        name=names[at],
        words=model.words | {"Later": words},
    )


def _step_correlation(model: "Measurements", steps: int, trial: FollowUp) -> float:
    """Between one later visit and the one before it."""
    if trial.correlation is not None:
        return trial.correlation ** (1 / steps)
    if len(varying := model.root[model.root.any(axis=1)]) < 2:
        raise EcborrowError(
            f"The registry has only '{model.name}', so it cannot show how closely the "
            "analysed visit follows that one, on which the gain rests. State it with "
            "correlation=."
        )
    before, last = varying[-2:] / np.linalg.norm(varying[-2:], axis=1, keepdims=True)
    return float(before @ last)
