"""Timing the stages, and telling an onlooker how far they are."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with a stage's name, the units done, and their total if that is known.
Progress = Callable[[str, int, int | None], None]

STAGES = {
    "lock": "Checking whether another run is writing here",
    "start": "Starting Prefect and Dask",
    "compile": "Compiling kernels for this machine, once: under a minute in all",
    "workers": "Waiting for the cluster's workers",
    "scan": "Reading the input",
    "distances": "Measuring distances",
    "supermatrix": "Combining the genes",
    "tree": "Building the tree",
    "bootstrap": "Bootstrapping",
    "supports": "Judging the branches",
    "write": "Writing the results",
}


def unwatched(stage: str, done: int, total: int | None) -> None:
    """The progress of a run that nobody is looking at."""


class Stopwatch:
    """The seconds that each stage took."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._started = progress, 0.0
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Time a stage, giving it a function to count finished units with."""
        self._started, done = time.perf_counter(), 0

        def advance(units: int) -> None:
            nonlocal done
            done += units
            self._progress(name, done, total)

        advance(0)
        yield advance
        self.note(name)
        if total is None:
            self._progress(name, max(done, 1), max(done, 1))

    def note(self, name: str) -> None:
        """Record what the stage under way has taken so far."""
        self.seconds[name] = round(time.perf_counter() - self._started, 3)
