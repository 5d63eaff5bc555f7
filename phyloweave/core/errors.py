"""The failures that get a message instead of a traceback."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """The input or the settings cannot be used. The message names the culprit and the cause."""


class OutsideError(OSError):
    """A disk, an object store or a cluster failed. The message says which, and how."""


class MemoryShortage(OutsideError):
    """This machine has too little for something that a larger one could do."""


@contextmanager
def blame(culprit: object) -> Iterator[None]:
    """Put the name of a file or a gene in front of any such error raised inside."""
    try:
        yield
    except (InputError, MemoryShortage) as error:
        raise type(error)(f"{culprit}: {error}") from None


@contextmanager
def with_hints(gathered: Callable[[], Iterable[str]]) -> Iterator[None]:
    """Add to any input error the warnings so far, which would be lost and often hold its cause."""
    try:
        yield
    except InputError as error:
        hints = [hint for hint in dict.fromkeys(gathered()) if hint not in str(error)]
        raise type(error)("\nNote: ".join([str(error), *hints])) from None


def some(items: Sequence[str], most: int = 8) -> str:
    """List the first few items for a message, and count the others."""
    shown = ", ".join(clip(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def clip(text: str, most: int = 100) -> str:
    """Shorten a piece of the user's file for quoting in a message."""
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(number: int, noun: str) -> str:
    """A number with its noun, for a message."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
