"""Run a random task many times, with the same draws on any number of workers."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ecborrow._shared.checks import is_number
from ecborrow.errors import EcborrowError

T = TypeVar("T")
Seed = int | np.random.SeedSequence | np.random.Generator | None

_LARGEST_JOB = 100
_JOBS_PER_WORKER = 8
_SECONDS_BEFORE_BAR = 2


@dataclass(frozen=True)
class Failure:
    """A replicate that could not be fitted."""

    reason: str


class Together(NamedTuple):
    """`task` does `size` replicates at once, with None for any that it leaves."""

    task: Callable[[list[np.random.Generator]], Sequence[Any]]
    size: int


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(int(seed.integers(2**63)))
    if seed is None or (isinstance(seed, Integral) and is_number(seed) and seed >= 0):
        return np.random.SeedSequence(seed)
    raise EcborrowError(
        f"seed must be a whole number from 0 up, a Generator or None, not {seed!r}."
    )


def child(root: np.random.SeedSequence, *key: int) -> np.random.SeedSequence:
    # Unlike `spawn`, this leaves the user's seed as it was.
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *key))


def run_replicates(
    task: Callable[[np.random.Generator], T],
    reps: int,
    seed: Seed,
    n_jobs: int,
    title: str,
    together: Together | None = None,
    first: int = 0,
) -> list[T | Failure]:
    """The replicates from `first` up to `reps`.

    Replicate i draws from its own stream, and has the same companions on any number
    of workers, so that not even its rounding depends on them.
    """
    from joblib import delayed, effective_n_jobs
    from tqdm import tqdm

    if not (is_number(n_jobs) and isinstance(n_jobs, Integral) and n_jobs):
        raise EcborrowError(
            f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}."
        )
    root = seed_sequence(seed)
    batch = together.size if together else 1
    size = min(_LARGEST_JOB, -(-reps // (_JOBS_PER_WORKER * effective_n_jobs(n_jobs))))
    size = batch * max(1, size // batch)
    jobs = (
        delayed(_run_job)(task, together, root, range(start, min(start + size, reps)))
        for start in range(first, reps, size)
    )
    watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    quiet = {} if watched else {"disable": True}
    results: list[T | Failure] = []
    with (
        _thread_pools().limit(limits=1),
        tqdm(
            total=reps,
            initial=first,
            desc=title,
            delay=_SECONDS_BEFORE_BAR,
            leave=False,
            **quiet,
        ) as bar,
    ):
        for done in _dispatch(jobs, n_jobs):
            results += done
            bar.update(len(done))
    return results


def _dispatch(jobs: Iterable[Any], n_jobs: int) -> Iterable[Any]:
    from joblib import Parallel

    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    except ValueError:  # this backend hands back its results only at the end
        parallel = Parallel(n_jobs=n_jobs, batch_size=1)
    return parallel(jobs)


def _run_job(
    task: Callable[[np.random.Generator], T],
    together: Together | None,
    root: np.random.SeedSequence,
    indices: range,
) -> list[T | Failure]:
    def stream(index: int) -> np.random.Generator:
        return np.random.default_rng(child(root, index))

    def alone(index: int) -> T | Failure:
        try:
            return task(stream(index))
        except (EcborrowError, np.linalg.LinAlgError) as error:
            return Failure(str(error))

    # One thread, as the order of a threaded sum would show in the last digits.
    with _thread_pools().limit(limits=1):
        if together is None or together.size == 1:
            return list(map(alone, indices))
        _keep_the_heap()
        results: list[T | Failure] = []
        for at in range(0, len(indices), together.size):
            batch = indices[at : at + together.size]
            paired = zip(batch, together.task(list(map(stream, batch))), strict=True)
            results += [alone(index) if one is None else one for index, one in paired]
        return results


@cache
def _keep_the_heap() -> None:
    """glibc keeps twice the largest block yet freed, and hands back the rest.

    Without such a block, every batch would fault in its few megabytes afresh.
    """
    np.empty(2**23, dtype=np.uint8)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def failure_reasons(results: Iterable[object]) -> list[str]:
    return [result.reason for result in results if isinstance(result, Failure)]
