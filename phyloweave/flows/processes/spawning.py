"""Keep the processes that `multiprocessing` starts for Dask and Prefect out of the user's way."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker


@contextmanager
def well_behaved_children() -> Iterator[None]:
    """A new process would run its parent's script again, unless that is named `__main__`."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting it later would undo `deaf_to_interrupts`.
    script = sys.modules["__main__"]
    spec, script.__spec__ = getattr(script, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = spec


@contextmanager
def deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C goes to a whole group of processes, but only the run itself should answer it."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
