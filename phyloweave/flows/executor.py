"""Where units of work run. `--direct` takes the plain form, and Dask's is made from it."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from phyloweave.flows.over_genes.sizing import Resources
from phyloweave.storage.cgroups import cpu_limit
from phyloweave.storage.limits import free_memory
from phyloweave.storage.patience import Patience
from phyloweave.tasks.session import Session, end_session

T = TypeVar("T")
Job = tuple[Any, ...]
_AHEAD = 3  # jobs for each thread, so that one slow job leaves none idle


class Executor:
    """Calls a function with each job's arguments, and yields the results in the jobs' order.

    This one does so on threads of this process.
    """

    patience = Patience(0)  # with object stores, which each unit of work is done under

    def __init__(self, workers: int) -> None:
        self._pool, memory = ThreadPoolExecutor(workers, "phyloweave"), free_memory()
        self.resources = Resources(workers, memory, memory // workers)

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def steps(self, function: Callable[..., T], jobs: Iterable[Job], *common: Any) -> Iterator[T]:
        """For work that lasts milliseconds. `common` follows each job's own arguments."""
        futures = (self._pool.submit(self.patience.call, function, *job, *common) for job in jobs)
        return (future.result() for future in ahead(futures, lambda: self.resources.threads))

    def tasks(
        self, name: str, function: Callable[..., T], jobs: Iterable[tuple[str, Job]]
    ) -> Iterator[T]:
        """For work that is worth a record of its own. Each job comes after its title."""
        return self.steps(function, (job for _, job in jobs))

    def stage(self, name: str, function: Callable[[], T]) -> T:
        """For one piece of work in this process."""
        return self.patience.call(function)

    def sees(self, paths: Sequence[str]) -> bool:
        """Whether the workers can read these files of this machine."""
        return True

    @contextmanager
    def session(self, session: Session) -> Iterator[None]:
        """Check that the workers reach the store, and afterwards tell them that the run is over."""
        try:
            yield
        finally:
            end_session(session.token)


def ahead(futures: Iterable[T], threads: Callable[[], int]) -> Iterator[T]:
    """Lazily submitted futures in order, with only a few for each thread under way."""
    waiting: deque[T] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > _AHEAD * threads():
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


def one_blas_thread() -> AbstractContextManager[Any]:
    """One BLAS thread keeps sums in one order, and leaves the cores to the workers."""
    return _thread_pools().limit(limits=1)


_thread_pools = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.


def cores() -> int:
    """The cores that this process may use."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(usable or 1, cpu_limit()))
