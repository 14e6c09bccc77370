import os

import pytest
from hypothesis import settings

import ecborrow as ecb
from tests.files import writers
from tests.support import simulated

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25
)
settings.load_profile("seeded")


def pytest_configure(config):
    """xdist's workers fill the cores, so each inherits a limit of one BLAS thread."""
    if config.getoption("numprocesses", None):
        for library in ("OMP", "OPENBLAS", "MKL"):
            os.environ[f"{library}_NUM_THREADS"] = "1"


@pytest.fixture
def data():
    return simulated()


@pytest.fixture
def lalonde():
    return ecb.datasets.load_lalonde()


@pytest.fixture
def study():
    return writers.study()
