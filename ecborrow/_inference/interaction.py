"""Whether independent estimates have one true value."""

import numpy as np
from scipy.special import chdtrc

from ecborrow._core.arrays import Floats


def cochran_pvalue(estimates: Floats, std_errs: Floats) -> float:
    """Q = Σ w (θ − θ̄)², with w = 1 / σ² and θ̄ the w-weighted mean, against χ²(k − 1).

    An estimate with no error takes no part, and fewer than two give NaN.
    """
    usable = np.isfinite(estimates) & (std_errs > 0)
    if usable.sum() < 2:
        return np.nan
    estimates, std_errs = estimates[usable], std_errs[usable]
    centre = np.average(estimates, weights=(std_errs.min() / std_errs) ** 2)
    q = (((estimates - centre) / std_errs) ** 2).sum()
    return float(chdtrc(len(estimates) - 1, q))
