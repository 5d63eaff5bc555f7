"""Work on a condensed matrix that is too large to be squared beside itself."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phyloweave.core.arrays import Floats, Ints


def cells(condensed: NDArray[Any], n: int, i: Ints, j: Ints) -> NDArray[Any]:
    """The values in these rows and columns, which are broadcast together."""
    first = np.arange(n) * (2 * n - np.arange(n) - 3) // 2 - 1
    return np.where(i == j, 0, condensed[np.where(i < j, first[i] + j, first[j] + i)])


def row_sums(values_of: Callable[[slice], NDArray[Any]], n: int) -> Floats:
    """Those of a symmetric matrix without its holes, given any span of its condensed form."""
    sums = np.zeros(n)
    for i, span in _rows(n):
        values = values_of(span)
        values = np.where(np.isnan(values), 0.0, values)
        sums[i] += values.sum(dtype=float)
        sums[i + 1 :] += values
    return sums


def square_as(condensed: NDArray[Any], n: int, kind: type[np.floating[Any]]) -> Floats:
    """The square matrix in another type, without any further copy."""
    matrix = np.zeros((n, n), kind)
    for i, span in _rows(n):
        matrix[i, i + 1 :] = matrix[i + 1 :, i] = condensed[span]
    return matrix


def _rows(n: int) -> Iterator[tuple[int, slice]]:
    start = 0
    for i in range(n - 1):
        yield i, slice(start, start := start + n - i - 1)
