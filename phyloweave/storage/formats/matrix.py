"""What all matrix formats share: numbers, marks for missing values, triangles and checks."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from phyloweave.core.arrays import Bools, Floats
from phyloweave.core.distances.measure import Matrix
from phyloweave.core.errors import InputError, clip
from phyloweave.storage.formats.numbers import decimal
from phyloweave.storage.limits import require_count, require_memory

_MISSING = {"", "?", "-", "*", "na", "n/a", "#n/a", "<na>", "n/c", "null", "none"}
_TILE = 128  # rows and columns at a time, so that a tile and its mirror stay in cache

# The columns that row i of n holds. Those with more values come first.
Shape = Callable[[int, int], range]
SHAPES: dict[str, Shape] = {
    "both": lambda i, n: range(n),
    "lower": lambda i, n: range(i + 1),
    "upper": lambda i, n: range(i, n),
    "lower, no diagonal": lambda i, n: range(i),
    "upper, no diagonal": lambda i, n: range(i + 1, n),
}


def number(word: str) -> float | None:
    """A value, NaN for a mark of a missing one, or None. A decimal comma is allowed."""
    word = word.strip()
    if word.lower() in _MISSING:
        return math.nan
    return decimal(word)


def numbers(words: Sequence[str]) -> Floats | None:
    """The values of many words, or None if any is not one."""
    try:
        return np.array(words, float)
    except ValueError:
        values = [number(word) for word in words]
        return None if None in values else np.array(values, float)


def require_room(n: int) -> None:
    """For a square matrix of n taxa, and the copies that checking it takes."""
    require_count(n)
    require_memory(40 * n * n, f"a matrix of {n:,} taxa")


def assemble(names: Sequence[str], rows: Sequence[Floats], shape: Shape, sites: int = 0) -> Matrix:
    """A matrix from rows of one shape. A row that is short leaves holes."""
    n = len(names)
    require_room(n)
    values = np.full((n, n), np.nan)
    for i, row in enumerate(rows):
        first = shape(i, n).start
        values[i, first : first + len(row)] = row
    return checked(names, values, sites)


def checked(names: Sequence[str], values: Floats, sites: int = 0) -> Matrix:
    """Mark the holes, fill each triangle from the other, and refuse what is not a distance."""
    if not all(names):
        raise InputError("a row of the matrix has no name")
    if _is_in_order(values):
        return Matrix(list(names), values, sites)
    values = np.where(np.isfinite(values) & (values != -1) & (values != -99), values, np.nan)
    largest = np.nanmax(values, initial=0)

    def refuse(wrong: Bools, cause: str) -> None:
        if wrong.any():
            i, j = divmod(int(wrong.argmax()), len(names))
            pair = f"{clip(names[i])} to {clip(names[j])}"
            raise InputError(
                f"the distance from {pair} is {values[i, j]:g}, {cause.format(values[j, i])}"
            )

    refuse(values > 1e30, "which is beyond the limit of 1e30")
    refuse(values < -1e-6 * largest, "but only -1 and -99 may be negative, to mean missing")
    refuse(np.diag(values.diagonal() > 0.005 * largest), "not 0; are these similarities?")
    below = np.tri(len(names), k=-1, dtype=bool)
    for one, other in ((values, values.T), (values.T, values)):
        if (one[below] == 0).all() and np.count_nonzero(other[below] > 0) > 1:
            one[below] = np.nan  # Some programs pad the unused triangle with zeros.
    rounding = 0.01 * np.fmax(values, values.T) + 0.005 * largest
    refuse(abs(values - values.T) > rounding, "but {:g} the other way: the matrix is not symmetric")
    distance = np.maximum((np.fmin(values, values.T) + np.fmax(values, values.T)) / 2, 0)
    np.fill_diagonal(distance, 0)
    return Matrix(list(names), distance, sites)


def _is_in_order(values: Floats) -> bool:
    """Whether there is nothing to mend. Going by tiles needs no copy of a large matrix."""
    for i in range(0, len(values), _TILE):
        for j in range(i, len(values), _TILE):
            tile = values[i : i + _TILE, j : j + _TILE]
            mirror = values[j : j + _TILE, i : i + _TILE]
            if not (0 <= tile.min() <= tile.max() <= 1e30 and np.array_equal(tile, mirror.T)):
                return False
    return not values.diagonal().any()
