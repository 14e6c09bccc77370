"""The public way to plan interim looks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecborrow._core.options import FitOptions
from ecborrow._core.sequential.boundary import Boundary, inflated
from ecborrow._core.sequential.schedule import Schedule
from ecborrow._shared.calls import strict_options


@dataclass(frozen=True)
class Looks(Schedule):
    """The interim looks of a trial, for `Model.fit` or `Plan`.

    A look's count is the trial's events up to the horizon for a survival outcome, and
    otherwise its patients whose analysed outcome is not imputed. The boundaries follow
    the counts that the looks really have, so a look may come early or late, as long as
    its timing does not depend on the results.

    Parameters
    ----------
    fractions : list of float
        The planned share of `size` at each look, rising to 1.
    size : int
        The planned final count.
    spending : {"obrien_fleming", "pocock"} or float
        How the type I error is spent. A number is a power of the share reached.
    futility : list of float, optional
        For each look but the last, the z of the trial alone below which stopping is
        advised, with benefit counted as positive. With a margin, z is measured from
        the margin. It is not binding, and it needs a one-sided `alternative`.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> ecb.Looks([0.5, 1], size=200).boundaries()["boundary"].round(3).tolist()
    [2.963, 1.969]
    """

    @strict_options
    def boundaries(
        self,
        alpha: float = 0.05,
        max_inflation: float | None = None,
        alternative: str = "two-sided",
    ) -> pd.DataFrame:
        """Tabulate the design, with every look at its planned fraction.

        Parameters
        ----------
        alpha, max_inflation, alternative
            As in `Model.fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each look. ``boundary`` is the z that a finding must reach. Under
            a cap, the trial alone must also reach ``cap_boundary``.
        """
        options = FitOptions(
            alpha=alpha, max_inflation=max_inflation, alternative=alternative
        )
        times, critical = np.array(self.fractions), options.hypothesis.critical_value
        boundary, capped = Boundary(self, times, times), np.full(len(times), np.nan)
        if max_inflation is not None:
            capped = boundary.at_each_look(inflated(critical, max_inflation))
        columns = {"fraction": times, "count": self.counts}
        columns |= {"boundary": boundary.at_each_look(critical), "cap_boundary": capped}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(times) + 1, name="look"))
