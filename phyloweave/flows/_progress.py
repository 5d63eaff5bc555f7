"""Timing the stages, and telling an onlooker how far they are."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Called with a stage's name, the units done, and their total if that is known.
Progress = Callable[[str, int, int | None], None]


class Stopwatch:
    """The seconds that each stage took."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress or (lambda *_: None)
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Time a stage, giving it a function to count finished units with."""
        start, done = time.perf_counter(), 0

        def advance(units: int) -> None:
            nonlocal done
            done += units
            self._progress(name, done, total)

        advance(0)
        yield advance
        self.seconds[name] = round(time.perf_counter() - start, 3)
        if total is None:
            self._progress(name, max(done, 1), max(done, 1))
