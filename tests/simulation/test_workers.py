"""One seed gives the same replicates on any workers."""

import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb


def simulated_with(n_jobs):
    """With a closure, a function in a formula, failures and warnings to carry."""
    base = ecb.scenarios.hybrid(family="binomial", validation=1)

    def draw(rng):
        primary, validation = base.draw(rng)
        warnings.warn(f"process 'p{os.getpid()}'", stacklevel=1)
        return primary.assign(x=np.nan) if rng.random() < 0.2 else primary, validation

    def squashed(x):
        return np.tanh(x)

    plan = ecb.Plan("y ~ squashed(x)", treatment="treat", source="R", family="binomial")
    with pytest.warns(ecb.BorrowingWarning):
        return ecb.simulate(
            ecb.Scenario(draw, base.truth), plan, reps=64, seed=3, n_jobs=n_jobs
        )


@pytest.fixture(scope="module")
def serial():
    return simulated_with(1)


def assert_identical(found, serial, *, elsewhere):
    pd.testing.assert_frame_equal(found.draws, serial.draws, check_exact=True)
    pd.testing.assert_frame_equal(found.std_errs, serial.std_errs, check_exact=True)
    assert found.failures > 0
    assert found.failure_reasons.equals(serial.failure_reasons)
    processes = found.warnings.filter(like="process")
    assert processes.sum() == 64
    assert processes.filter(like=f"'p{os.getpid()}'").empty == elsewhere


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 2), ("threading", 3)])
def test_joblibs_backends(serial, backend, n_jobs):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        found = simulated_with(n_jobs)
    assert_identical(found, serial, elsewhere=backend == "loky")
    assert warnings.filters == filters


def test_a_dask_cluster(serial, tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard; keep that local too.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        found = simulated_with(-1)
    assert_identical(found, serial, elsewhere=True)
