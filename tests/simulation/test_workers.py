"""One seed gives the same replicates on any workers."""

import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._core import batch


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


def small_study(n_jobs):
    """So small that some replicates are separated, or have an arm with no events."""
    scenario = ecb.scenarios.hybrid(family="binomial", n_trial=24, n_external=40)
    plan = ecb.Plan(
        "y ~ x", treatment="treat", concept_shift="R ~ x", family="binomial"
    )
    options = {"seed": 0, "n_jobs": n_jobs}
    found = ecb.simulate(scenario, plan, reps=60, **options)
    result = plan.fit(found.data(0))
    assert not found.warnings.filter(like="Separation").empty
    draws = result.bootstrap(60, **options).all_draws
    pvalue = result.randomization_test(60, **options).pvalue
    return np.append([found.draws, found.std_errs, draws], pvalue)


@pytest.mark.filterwarnings("ignore::ecborrow.BorrowingWarning")
def test_a_dask_cluster(serial, tmp_path, monkeypatch):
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
        found, batched = simulated_with(-1), small_study(-1)
    assert_identical(found, serial, elsewhere=True)
    np.testing.assert_array_equal(batched, small_study(1))
    monkeypatch.setattr(batch, "_CELLS", 0)  # so that each is fitted alone
    np.testing.assert_allclose(batched, small_study(1), rtol=1e-8, atol=1e-10)
