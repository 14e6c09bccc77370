"""A GLM whose predictions can be used, even if that takes giving up its terms."""

from ecborrow._core.arrays import Floats, Ints, Mask
from ecborrow._core.glm.design import Design
from ecborrow._core.glm.families import Family
from ecborrow._core.glm.fit import GLMFit, fit_glm
from ecborrow.errors import FitError

# Beyond any outcome that the data layer admits, yet its square is still finite.
UNBOUNDED = 1e145


def usable_fit(
    design: Design, rows: Ints, y: Floats, family: Family, needed: Mask
) -> tuple[GLMFit, Floats, bool]:
    """The fit, every row's mean, and whether the terms were abandoned.

    They are where they give no limit that can serve the rows `needed`. A batch keeps
    its terms, as such a replicate is fitted again alone.
    """

    def attempt(design: Design) -> tuple[GLMFit, Floats]:
        fit = fit_glm(design, rows, y, family, population=needed, with_leverage=True)
        return fit, family.mean(fit.eta)

    try:
        fit, mean = attempt(design)
        abandoned = fit.fully_separated or (needed & (mean > UNBOUNDED)).any()
    except FitError:  # separation that runs too slowly to reach its limit
        abandoned = True
    if abandoned and y.ndim == 1:
        fit, mean = attempt(Design.intercept_only(len(needed)))
    return fit, mean, bool(abandoned)
