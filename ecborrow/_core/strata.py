"""The variance that permuted blocks within strata remove."""

from dataclasses import replace

import numpy as np

from ecborrow._core.arrays import Floats, Ints
from ecborrow._core.estimate import Estimate
from ecborrow._core.sample import Sample


def stratified(estimate: Estimate, sample: Sample) -> Estimate:
    """From a trial row's influence, take its cell's mean less its stratum's mean.

    A cell is one arm of one stratum. Those means use up degrees of freedom, so the
    row's leverage is at least (the stratum's arms − 1) / (the stratum's rows).
    """
    if sample.strata is None:
        return estimate
    places, n_arms = sample.all_places, len(sample.arm_codes)
    # All other rows form one stratum of one cell, which leaves them as they are.
    stratum = sample.padded((sample.strata + 1) * sample.places.trial).astype(np.intp)
    cell = (stratum * n_arms + places.arm) * (stratum > 0)
    cell_size, size = _totals(1.0, cell), _totals(1.0, stratum)
    f = estimate.influence
    removed = _totals(f, cell) / cell_size - _totals(f, stratum) / size
    floor = (np.rint(_totals(1 / cell_size, stratum)) - 1) / size
    leverage = np.maximum(estimate.leverage, floor)
    return replace(estimate, influence=f - removed, leverage=leverage)


def _totals(values: Floats | float, group: Ints) -> Floats:
    """For each row, the sum over the rows of its group."""
    values, group = np.broadcast_arrays(values, group)
    lines = np.arange(group[..., 0].size).reshape(*group.shape[:-1], 1)
    key = group + lines * (group.max() + 1)
    return np.bincount(key.ravel(), values.ravel())[key]
