"""Timing the stages, and telling an onlooker how far they are."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with what is going on, the units done, and their total if that is known.
Progress = Callable[[str, int, int | None], None]

# What may go on besides the stages, which have titles of their own.
LOCKING = "Checking whether another run is writing here"
STARTING = "Starting Prefect and Dask"
COMPILING = "Compiling kernels for this machine, once: about a minute in all"
AWAITING_WORKERS = "Waiting for the cluster's workers"


def unwatched(title: str, done: int, total: int | None) -> None:
    """The progress of a run that nobody is looking at."""


def roughly(seconds: float) -> str:
    """A time in round figures, with its unit."""
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{round(seconds, -1):.0f} s"


class Meter:
    """The progress of the stage under way, and the seconds that each stage took."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.stage, self._title = progress, "", ""
        self._started, self._done = 0.0, 0
        self._total: int | None = None
        self._seconds: dict[str, float] = {}

    @contextmanager
    def timing(self, name: str, title: str) -> Iterator[None]:
        """Around a stage. It is shown once it calls `expect` or `pulse`."""
        self.stage, self._title, self._started = name, title, time.perf_counter()
        self._done, self._total = 0, None
        yield
        self._seconds, self.stage = self.seconds(), ""
        if self._total is None:
            self._progress(title, 1, 1)

    def expect(self, total: int) -> None:
        """Say how many units of work the stage has."""
        self._total = total
        self.advance(0)

    def advance(self, units: int) -> None:
        """Count finished units."""
        self._done += units
        self._progress(self._title, self._done, self._total)

    def notice(self, text: str) -> None:
        """Show a line that belongs to no stage."""
        self._progress(text, 1, 1)

    def pulse(self) -> None:
        """Show that the stage is at work, where there is nothing to count."""
        self.advance(0)

    def count_pass(self) -> None:
        """Count a pass over the genes, in a stage that cannot tell how many it will make."""
        self.advance(self._total is None)

    def seconds(self) -> dict[str, float]:
        """By stage, with what the one under way has taken so far."""
        if not self.stage:
            return dict(self._seconds)
        took = self._seconds.get(self.stage, 0) + time.perf_counter() - self._started
        return self._seconds | {self.stage: round(took, 3)}
