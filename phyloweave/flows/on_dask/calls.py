"""What is sent to a Dask worker."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from phyloweave.core.errors import InputError
from phyloweave.flows.executor import Job, one_blas_thread
from phyloweave.version import __version__

T = TypeVar("T")


class Call(Generic[T]):
    """A function with its arguments, which neither Prefect nor Dask looks into."""

    def __init__(self, function: Callable[..., T], arguments: Job = ()) -> None:
        self._function, self._arguments, self._version = function, arguments, __version__

    def make(self, *more: Any) -> T:
        if self._version != __version__:  # It joined after the others were checked.
            raise InputError(
                f"this is phyloweave {self._version}, but a worker has phyloweave {__version__}"
            )
        one_blas_thread()  # For good, as Dask's nannies have it: other threads are at work.
        return self._function(*self._arguments, *more)


def work(call: Call[T]) -> T:
    """A unit of a run's work."""
    return call.make()


def step(call: Call[T], common: Call[Job]) -> T:
    """A short one."""
    return call.make(*common.make())


def together(*values: Any) -> Job:
    """The arguments that a pass's steps have in common."""
    return values


def same(value: T) -> T:
    """A task whose result Dask keeps, and can make again."""
    return value
