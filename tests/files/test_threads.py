"""Warning filters belong to the whole process."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import ecborrow as ecb
from ecborrow._shared.caught_warnings import caught_warnings
from tests.files.writers import plan, save


def test_reading_and_simulating_in_threads(tmp_path, study):
    paths = [save(study, tmp_path / f"s.{kind}") for kind in ("csv", "xlsx", "dta")]
    scenario = ecb.Scenario(lambda rng: study.assign(y=rng.normal(size=120)), {})
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        jobs = [pool.submit(ecb.read_data, path) for path in paths * 3]
        assert [len(job.result()) for job in jobs] == [120] * 9
        assert (warnings.filters, warnings.showwarning) == before
        jobs = [
            pool.submit(ecb.simulate, scenario, plan("x"), reps=4) for _ in range(3)
        ]
        jobs += [pool.submit(ecb.read_data, path) for path in paths]
        for job in jobs:
            job.result()
    with pytest.raises(UserWarning):  # as the tests' own filter asks
        warnings.warn("later", stacklevel=1)


def test_another_thread_keeps_its_warnings():
    inside, done, found = threading.Event(), threading.Event(), []

    def quiet():
        with caught_warnings() as caught:
            warnings.warn("mine", stacklevel=1)
            inside.set()
            done.wait(30)
        found.extend(map(str, caught))

    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        (thread := threading.Thread(target=quiet)).start()
        inside.wait(30)
        warnings.warn("during", stacklevel=1)
        with warnings.catch_warnings():  # restores what the other thread had set
            done.set()
            thread.join()
        warnings.warn("after", stacklevel=1)
    assert found == ["mine"]
    assert [str(one.message) for one in shown] == ["during", "after"]


def test_a_warning_that_was_shown_once_is_still_caught():
    def warn():
        warnings.warn("again", stacklevel=1)

    with warnings.catch_warnings(record=True):
        warnings.simplefilter("default")
        warn()
        with caught_warnings() as caught:
            warn()
            warn()
    assert len(caught) == 2
