"""The variance that permuted blocks within strata remove."""

from dataclasses import replace

import numpy as np

from ecborrow._core.estimate import Estimate
from ecborrow._core.sample import Sample


def stratified(estimate: Estimate, sample: Sample) -> Estimate:
    """From a trial row's influence, take its cell's mean less its stratum's mean.

    A cell is one arm of one stratum. Those means use up degrees of freedom, so the
    row's leverage is at least (the stratum's arms − 1) / (the stratum's rows).
    """
    if sample.strata is None:
        return estimate
    rows = np.flatnonzero(sample.trial)
    n_arms = len(sample.arm_codes)
    stratum = sample.strata[rows]
    cell = stratum * n_arms + sample.arm[rows]
    stratum_size = np.bincount(stratum)
    cell_size = np.bincount(cell, minlength=len(stratum_size) * n_arms)

    influence = estimate.influence.copy()
    for line in influence:
        own = line[rows]
        cell_mean = np.bincount(cell, own)[cell] / cell_size[cell]
        stratum_mean = np.bincount(stratum, own)[stratum] / stratum_size[stratum]
        line[rows] = own - (cell_mean - stratum_mean)

    arms_present = np.count_nonzero(cell_size.reshape(-1, n_arms), axis=1)
    floor = (arms_present[stratum] - 1) / stratum_size[stratum]
    leverage = estimate.leverage.copy()
    leverage[rows] = np.maximum(leverage[rows], floor)
    return replace(estimate, influence=influence, leverage=leverage)
