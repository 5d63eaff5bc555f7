"""Progress as lines, for a log that someone reads while a batch job runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from phyloweave.flows.progress import Progress, roughly

_FIRST_WAIT, _LONGEST_WAIT = 30.0, 600.0  # seconds between lines, which double within a stage
_CONTROL = {code: f"\\x{code:02x}" for code in (*range(10), *range(11, 32), *range(127, 160))}


def printable(text: str) -> str:
    """So that names from the user's files cannot steer a terminal."""
    return text.translate(_CONTROL)


class _Log:
    """A line as each stage starts, and further ones while it lasts."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._started, self._lock = say, dict[str, float](), threading.Lock()
        self._going = dict[str, tuple[int, int | None]]()  # the stage under way, if any
        self._said, self._wait = monotonic(), _FIRST_WAIT

    def update(self, title: str, done: int, total: int | None) -> None:
        with self._lock:
            if total != 0 and title not in self._started:
                self._started[title] = self._said = monotonic()
                self._wait = _FIRST_WAIT
                self._say(f"{title}...")
            self._going.pop(title, None)
            if total is None or done < total:
                self._going = {title: (done, total)}

    def remind(self) -> None:
        with self._lock:
            if self._going and (now := monotonic()) - self._said >= self._wait:
                ((title, (done, total)),) = self._going.items()
                state = f"{done:,} of {total:,} done" if total else "still at work"
                if done and not total:
                    state = f"at pass {done:,} over the genes"
                self._say(f"{title}: {state} after {roughly(now - self._started[title])}")
                self._said, self._wait = now, min(2 * self._wait, _LONGEST_WAIT)


@contextmanager
def logging_progress(say: Callable[[str], None]) -> Iterator[Progress]:
    """A thread keeps the time, so that a stage is heard of even while it has nothing to count."""
    log, ended = _Log(say), threading.Event()

    def keep_time() -> None:
        while not ended.wait(_FIRST_WAIT / 10):
            log.remind()

    threading.Thread(target=keep_time, daemon=True).start()
    try:
        yield log.update
    finally:
        ended.set()
