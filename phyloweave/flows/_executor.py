"""Where units of work run. The stages see only this interface; `--direct` is its plain form."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from phyloweave.storage._limits import GIB, free_memory
from phyloweave.tasks._session import end_session

T = TypeVar("T")
Jobs = Iterable[tuple[Any, ...]]


class Executor(Protocol):
    """Calls a function with each job's arguments, and yields the results in the jobs' order."""

    cache_bytes: int
    flow_run_id: str | None

    def steps(self, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        """For work that lasts milliseconds."""

    def tasks(self, name: str, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        """For work that is worth a record of its own."""

    def stage(self, name: str, function: Callable[[], T]) -> T:
        """For one piece of work in this process."""

    def end(self, token: str) -> None:
        """Tell every process that a session is over."""


class Threads:
    """Runs everything in this process."""

    flow_run_id: str | None = None

    def __init__(self, workers: int) -> None:
        self._pool, self._workers = ThreadPoolExecutor(workers, "phyloweave"), workers
        self.cache_bytes = cache_share(free_memory())

    def steps(self, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        return in_order((self._pool.submit(function, *job) for job in jobs), self._workers)

    def tasks(self, name: str, function: Callable[..., T], jobs: Jobs) -> Iterator[T]:
        return self.steps(function, jobs)

    def stage(self, name: str, function: Callable[[], T]) -> T:
        return function()

    def end(self, token: str) -> None:
        end_session(token)
        self._pool.shutdown(wait=False, cancel_futures=True)


def in_order(futures: Iterable[Any], workers: int) -> Iterator[Any]:
    """The results of lazily submitted futures, with only a few for each worker under way."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > 3 * workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def cache_share(memory: int) -> int:
    """How much of a process's memory may hold blocks between passes."""
    return min(memory // 4, GIB)


def one_blas_thread() -> AbstractContextManager[Any]:
    """One BLAS thread keeps sums in one order, and leaves the cores to the workers."""
    return _thread_pools().limit(limits=1)


_thread_pools = cache(ThreadpoolController)  # Finding the libraries takes milliseconds.


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
