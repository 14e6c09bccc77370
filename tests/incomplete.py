"""Studies with missing outcomes, for the tests of imputation."""

import numpy as np
from scipy.special import expit

from tests.support import simulated

VISITS = ["v1", "v2", "v3"]
WIDE = "cbind(v1, v2, v3)"
LONG = {"id": "who", "visit": "week"}


def with_gaps(data, seed=0):
    """y is missing in about 3 rows of 10, more often where x is high."""
    lost = np.random.default_rng(seed + 99).random(len(data)) < expit(data.x / 2 - 1)
    return data.assign(y=data.y.mask(lost))


def with_visits(seed=0, n_trial=240, n_external=360, gaps=0.1, n_arms=2):
    """Three visits. Patients with high values leave, and `gaps` skip any one visit."""
    data = simulated(seed, n_trial, n_external, n_arms=n_arms)
    rng, y = np.random.default_rng(seed + 99), data.pop("y").to_numpy()
    visits = y + rng.normal(0, 0.7, (3, len(y)))
    leaves = rng.random((2, len(y))) < expit(visits[:2] / 2 - 2)
    visits[1:][np.logical_or.accumulate(leaves)] = np.nan
    visits[rng.random(visits.shape) < gaps] = np.nan
    return data.assign(**dict(zip(VISITS, visits, strict=True)))


def as_long(wide, weeks=("Week 2", "Week 8", "Week 12")):
    """Each source numbers its patients from 0."""
    wide = wide.assign(who=wide.groupby("R").cumcount())
    long = wide.melt([c for c in wide if c not in VISITS], VISITS, "week", "y")
    return long.assign(week=long.week.map(dict(zip(VISITS, weeks, strict=True))))
