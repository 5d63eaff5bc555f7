"""The two failures that get a message instead of a traceback."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """The input or the settings cannot be used. The message names the culprit and the cause."""


class OutsideError(OSError):
    """A disk, an object store or a cluster failed. The message says which, and how."""


@contextmanager
def blame(culprit: object) -> Iterator[None]:
    """Put the name of a file or a gene in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from None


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
