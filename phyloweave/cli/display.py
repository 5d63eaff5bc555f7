"""What a run shows on standard error: progress, and the closing summary."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from phyloweave.flows.progress import Progress as Callback
from phyloweave.flows.progress_log import logging_progress, printable
from phyloweave.results.cautions import all_warnings
from phyloweave.results.record import RunRecord
from phyloweave.results.summary import summary


def say(text: str) -> None:
    """Print a message."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Print a warning."""
    say(f"Warning: {message}")


@contextmanager
def progress_display() -> Iterator[Callback]:
    """Bars on a terminal, and elsewhere lines for a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        with logging_progress(say) as log:
            yield log
        return
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=console)
    tasks: dict[str, TaskID] = {}

    def update(title: str, done: int, total: int | None) -> None:
        if total == 0:
            return
        if title not in tasks:
            tasks[title] = bars.add_task(title, total=total)
        bars.update(tasks[title], completed=done, total=total)

    with bars:
        yield update


def summarise(record: RunRecord) -> None:
    """Print what was used, chosen and written."""
    show(summary(record), all_warnings(record))


def show(rows: Mapping[str, str], warnings: Iterable[str]) -> None:
    """Print some lines under their labels, and then the warnings."""
    for label, text in rows.items():
        say(f"{label:{max(9, *(len(name) + 1 for name in rows))}}{text}")
    for message in warnings:
        warn(message)
